#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>

#include <nrs/io/result.hpp>

struct evp_md_ctx_st;

namespace nrs::io {

/// `so_far` is that of the bytes before. They are fewer than 2 GiB.
std::uint32_t crc32c(std::string_view bytes, std::uint32_t so_far = 0);

/// In lower case.
std::string to_hex(std::string_view bytes);
/// Nothing unless `hex` is pairs of hexadecimal digits.
std::optional<std::string> from_hex(std::string_view hex);

/// The checksum of bytes that are given in order.
class Checksum {
 public:
  /// Those that a server offers. The first is the default.
  static constexpr std::array<std::string_view, 4> kTypes{"adler32", "crc32c", "md5", "sha-256"};

  /// One of kTypes, in any case. XRootD's spelling, "sha256", is taken too.
  static Result<Checksum> create(std::string_view name);
  /// Also takes sha-1 and sha-512, with or without the hyphen.
  static Result<Checksum> of_digest(std::string_view name);

  /// As kTypes spells it.
  [[nodiscard]] std::string_view type() const { return type_; }
  /// Whether it takes too long for an event loop: md5 and SHA sum a megabyte in 1 to 3 ms.
  [[nodiscard]] bool is_slow() const { return hash_ != nullptr; }

  void add(std::string_view bytes);
  /// Of the bytes so far, in lower-case hexadecimal, with its leading zeros.
  [[nodiscard]] std::string finish() const;

 private:
  explicit Checksum(std::string_view type) : type_(type) {}

  std::string_view type_;
  std::uint32_t sum_ = 0;
  std::shared_ptr<evp_md_ctx_st> hash_;
};

}  // namespace nrs::io
