#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <string>

#include <nrs/io/result.hpp>

struct evp_md_ctx_st;

namespace nrs::io {

/// `so_far` is that of the bytes before. They are fewer than 2 GiB.
std::uint32_t crc32c(std::string_view bytes, std::uint32_t so_far = 0);

/// The checksum of bytes that are given in order.
class Checksum {
 public:
  /// The first is the default.
  static constexpr std::array<std::string_view, 3> kTypes{"adler32", "crc32c", "md5"};

  static Result<Checksum> create(std::string_view name);

  void add(std::string_view bytes);
  /// In lower-case hexadecimal, with its leading zeros. It can be called once.
  std::string finish();

 private:
  Checksum() = default;

  bool is_adler_ = false;
  std::uint32_t sum_ = 0;
  std::shared_ptr<evp_md_ctx_st> md5_;
};

}  // namespace nrs::io
