#include "io/src/checksum.hpp"

#include <algorithm>

#include <boost/algorithm/hex.hpp>
#include <fmt/format.h>
#include <isa-l/crc.h>
#include <isa-l/igzip_lib.h>
#include <openssl/evp.h>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::io {
namespace {

struct ChecksumAlgorithm {
  std::string_view type;
  std::string_view alias{};
  const EVP_MD* (*hash)() = nullptr;
};

constexpr std::array<ChecksumAlgorithm, 6> kChecksumAlgorithms{{{"adler32"},
                                                                {"crc32c"},
                                                                {"md5", "", EVP_md5},
                                                                {"sha-1", "sha1", EVP_sha1},
                                                                {"sha-256", "sha256", EVP_sha256},
                                                                {"sha-512", "sha512", EVP_sha512}}};

const ChecksumAlgorithm* checksum_algorithm(std::string_view name) {
  const std::string type = lower_case(name);
  for (const ChecksumAlgorithm& each : kChecksumAlgorithms) {
    if (type == each.type || (type == each.alias && !type.empty())) return &each;
  }
  return nullptr;
}

}  // namespace

// ISA-L does not say that it only reads.
std::uint32_t crc32c(std::string_view bytes, std::uint32_t so_far) {
  auto* data = reinterpret_cast<unsigned char*>(const_cast<char*>(bytes.data()));
  return ~crc32_iscsi(data, static_cast<int>(bytes.size()), ~so_far);
}

std::string to_hex(std::string_view bytes) {
  std::string hex;
  boost::algorithm::hex_lower(bytes, std::back_inserter(hex));
  return hex;
}

std::optional<std::string> from_hex(std::string_view hex) {
  constexpr std::string_view kDigits = "0123456789abcdefABCDEF";
  if (hex.size() % 2 != 0 || hex.find_first_not_of(kDigits) != std::string_view::npos) return {};
  std::string bytes;
  boost::algorithm::unhex(hex, std::back_inserter(bytes));
  return bytes;
}

Result<Checksum> Checksum::create(std::string_view name) {
  const ChecksumAlgorithm* algorithm = checksum_algorithm(name);
  if (algorithm == nullptr || std::ranges::find(kTypes, algorithm->type) == kTypes.end()) {
    return fail(std::errc::not_supported, "'{}' is not adler32, crc32c, md5 or sha-256",
                lower_case(name));
  }
  return of_digest(name);
}

Result<Checksum> Checksum::of_digest(std::string_view name) {
  const ChecksumAlgorithm* algorithm = checksum_algorithm(name);
  if (algorithm == nullptr) {
    return fail(std::errc::not_supported, "'{}' is not a known type of checksum", lower_case(name));
  }
  Checksum checksum(algorithm->type);
  checksum.sum_ = algorithm->type == "adler32" ? 1 : 0;
  if (algorithm->hash == nullptr) return checksum;
  checksum.hash_.reset(EVP_MD_CTX_new(), EVP_MD_CTX_free);
  if (!checksum.hash_ || EVP_DigestInit_ex(checksum.hash_.get(), algorithm->hash(), nullptr) != 1) {
    return fail(std::errc::not_supported, "this system's OpenSSL does not allow {}",
                algorithm->type);
  }
  return checksum;
}

void Checksum::add(std::string_view bytes) {
  constexpr std::size_t kMostAtOnce = 1 << 30;
  while (!bytes.empty()) {
    const std::string_view part = bytes.substr(0, kMostAtOnce);
    bytes.remove_prefix(part.size());
    if (hash_) {
      EVP_DigestUpdate(hash_.get(), part.data(), part.size());
    } else if (type_ == "adler32") {
      sum_ = isal_adler32(sum_, reinterpret_cast<const unsigned char*>(part.data()), part.size());
    } else {
      sum_ = crc32c(part, sum_);
    }
  }
}

std::string Checksum::finish() const {
  if (!hash_) return fmt::format("{:08x}", sum_);
  const std::shared_ptr<EVP_MD_CTX> copy(EVP_MD_CTX_new(), EVP_MD_CTX_free);
  if (!copy || EVP_MD_CTX_copy_ex(copy.get(), hash_.get()) != 1) throw std::bad_alloc();
  std::array<char, EVP_MAX_MD_SIZE> digest{};
  unsigned size = 0;
  EVP_DigestFinal_ex(copy.get(), reinterpret_cast<unsigned char*>(digest.data()), &size);
  return to_hex({digest.data(), size});
}

}  // namespace nrs::io
