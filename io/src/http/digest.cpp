#include "io/src/http/digest.hpp"

#include <algorithm>

#include <openssl/evp.h>

#include "io/src/checksum.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::http {
namespace {

struct DigestAlgorithm {
  std::string_view type;  // which is also its name in RFC 3230's registry
  std::string_view key;   // in RFC 9530's
  std::size_t size = 0;

  // RFC 3230's registry has these in hexadecimal, and the others in base64.
  [[nodiscard]] bool is_number() const { return size == 4; }
};

constexpr std::array<DigestAlgorithm, 4> kDigestAlgorithms{{{"adler32", "adler", 4},
                                                            {"crc32c", "crc32c", 4},
                                                            {"md5", "md5", 16},
                                                            {"sha-256", "sha-256", 32}}};

const DigestAlgorithm* digest_algorithm(std::string_view name) {
  const std::string lower = io::lower_case(io::trim(name));
  for (const DigestAlgorithm& each : kDigestAlgorithms) {
    if (lower == each.type || lower == each.key) return &each;
  }
  return nullptr;
}

// What comes before the first `separator`, and what comes after it.
std::pair<std::string_view, std::string_view> cut_at(std::string_view text, char separator) {
  const std::size_t at = text.find(separator);
  if (at == std::string_view::npos) return {io::trim(text), {}};
  return {io::trim(text.substr(0, at)), io::trim(text.substr(at + 1))};
}

std::string base64_of_hex(std::string_view hex) {
  const std::string bytes = io::from_hex(hex).value_or("");
  std::string text((bytes.size() + 2) / 3 * 4, '\0');
  EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()),
                  reinterpret_cast<const unsigned char*>(bytes.data()),
                  static_cast<int>(bytes.size()));
  return text;
}

// The padding may be missing.
std::optional<std::string> hex_of_base64(std::string_view text, std::size_t size) {
  const std::size_t digits = (size * 4 + 2) / 3;
  const std::size_t padded = (size + 2) / 3 * 4;
  if (text.size() != digits && text.size() != padded) return std::nullopt;
  const std::string whole = fmt::format("{}{}", text, std::string(padded - text.size(), '='));
  std::string bytes(padded, '\0');
  EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()),
                  reinterpret_cast<const unsigned char*>(whole.data()), static_cast<int>(padded));
  std::string hex = io::to_hex(bytes.substr(0, size));
  // OpenSSL passes over some faults, such as padding in the middle.
  return base64_of_hex(hex) == whole ? std::optional(std::move(hex)) : std::nullopt;
}

// Either encoding is taken for any type: XRootD 5.5 sends crc32c in base64, and DPM md5 in hex.
std::optional<std::string> hex_of_digest(std::string_view value, const DigestAlgorithm& algorithm) {
  std::string hex = io::lower_case(value);
  const std::size_t digits = algorithm.size * 2;
  if (algorithm.is_number() && !hex.empty() && hex.size() < digits) {
    hex.insert(0, digits - hex.size(), '0');
  }
  if (hex.size() == digits && io::from_hex(hex)) return hex;
  if (!value.ends_with('=') && algorithm.is_number()) return std::nullopt;
  return hex_of_base64(value, algorithm.size);
}

std::optional<std::string> hex_of_byte_sequence(std::string_view member,
                                                const DigestAlgorithm& algorithm) {
  const std::string_view value = cut_at(member, ';').first;
  if (value.size() < 2 || !value.starts_with(':') || !value.ends_with(':')) return std::nullopt;
  return hex_of_base64(value.substr(1, value.size() - 2), algorithm.size);
}

template <class Decode>
Result<std::vector<Digest>> stated_digests(std::string_view field, Decode decode) {
  std::vector<Digest> digests;
  for (const std::string_view member : io::split(field, ",")) {
    const auto [name, value] = cut_at(member, '=');
    const DigestAlgorithm* algorithm = digest_algorithm(name);
    if (algorithm == nullptr) continue;
    std::optional<std::string> hex = decode(value, *algorithm);
    if (!hex) {
      return fail(std::errc::invalid_argument, "the stated {} digest is malformed",
                  algorithm->type);
    }
    digests.push_back({std::string(algorithm->type), std::move(*hex)});
  }
  return digests;
}

// `weigh` is given what follows a member's name and `separator`.
template <class Weigh>
std::optional<std::string> heaviest_type(std::string_view field, char separator, Weigh weigh) {
  std::optional<std::string> type;
  double most = 0;
  for (const std::string_view member : io::split(field, ",")) {
    const auto [name, rest] = cut_at(member, separator);
    const DigestAlgorithm* algorithm = digest_algorithm(name);
    const double weight = weigh(rest);
    if (algorithm == nullptr || weight <= most) continue;
    type = algorithm->type;
    most = weight;
  }
  return type;
}

}  // namespace

std::optional<std::string> wanted_digest(std::string_view field) {
  return heaviest_type(field, ';', [](std::string_view parameter) {
    if (parameter.empty()) return 1.0;
    const auto [name, value] = cut_at(parameter, '=');
    const double weight = io::parse_number<double>(value).value_or(0);
    return io::lower_case(name) == "q" && weight <= 1 ? weight : 0;
  });
}

std::optional<std::string> wanted_repr_digest(std::string_view field) {
  return heaviest_type(field, '=', [](std::string_view value) {
    const unsigned weight = io::parse_number<unsigned>(cut_at(value, ';').first).value_or(0);
    return weight <= 10 ? weight : 0;
  });
}

std::string format_digest(const Digest& digest) {
  const DigestAlgorithm* algorithm = digest_algorithm(digest.type);
  const bool is_number = algorithm != nullptr && algorithm->is_number();
  return fmt::format("{}={}", digest.type, is_number ? digest.hex : base64_of_hex(digest.hex));
}

std::string format_repr_digest(const Digest& digest) {
  const DigestAlgorithm* algorithm = digest_algorithm(digest.type);
  const std::string_view key = algorithm != nullptr ? algorithm->key : digest.type;
  return fmt::format("{}=:{}:", key, base64_of_hex(digest.hex));
}

Result<std::vector<Digest>> parse_digest(std::string_view field) {
  return stated_digests(field, hex_of_digest);
}

Result<std::vector<Digest>> parse_content_md5(std::string_view field) {
  std::string members;
  for (const std::string_view value : io::split(io::trim(field), ",")) {
    members += fmt::format("md5={},", value);
  }
  return parse_digest(members);
}

Result<std::vector<Digest>> parse_repr_digest(std::string_view field) {
  return stated_digests(field, hex_of_byte_sequence);
}

}  // namespace nrs::http
