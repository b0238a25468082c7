#include "io/src/checksum.hpp"

#include <algorithm>

#include <fmt/format.h>
#include <isa-l/crc.h>
#include <isa-l/igzip_lib.h>
#include <openssl/evp.h>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::io {

// ISA-L does not say that it only reads.
std::uint32_t crc32c(std::string_view bytes, std::uint32_t so_far) {
  auto* data = reinterpret_cast<unsigned char*>(const_cast<char*>(bytes.data()));
  return ~crc32_iscsi(data, static_cast<int>(bytes.size()), ~so_far);
}

Result<Checksum> Checksum::create(std::string_view name) {
  const std::string type = lower_case(name);
  if (std::ranges::find(kTypes, type) == kTypes.end()) {
    return fail(std::errc::not_supported, "'{}' is not adler32, crc32c or md5", type);
  }
  Checksum checksum;
  checksum.is_adler_ = type == "adler32";
  checksum.sum_ = checksum.is_adler_ ? 1 : 0;
  if (type != "md5") return checksum;
  checksum.md5_.reset(EVP_MD_CTX_new(), EVP_MD_CTX_free);
  if (!checksum.md5_ || EVP_DigestInit_ex(checksum.md5_.get(), EVP_md5(), nullptr) != 1) {
    return fail(std::errc::not_supported, "this system's OpenSSL does not allow md5");
  }
  return checksum;
}

void Checksum::add(std::string_view bytes) {
  constexpr std::size_t kMostAtOnce = 1 << 30;
  while (!bytes.empty()) {
    const std::string_view part = bytes.substr(0, kMostAtOnce);
    bytes.remove_prefix(part.size());
    if (md5_) {
      EVP_DigestUpdate(md5_.get(), part.data(), part.size());
    } else if (is_adler_) {
      sum_ = isal_adler32(sum_, reinterpret_cast<const unsigned char*>(part.data()), part.size());
    } else {
      sum_ = crc32c(part, sum_);
    }
  }
}

std::string Checksum::finish() {
  if (!md5_) return fmt::format("{:08x}", sum_);
  std::array<unsigned char, 16> digest{};
  EVP_DigestFinal_ex(md5_.get(), digest.data(), nullptr);
  return fmt::format("{:02x}", fmt::join(digest, ""));
}

}  // namespace nrs::io
