// What requests and responses share. All numbers on the wire are big-endian.
#pragma once

#include <array>
#include <cstdint>
#include <string_view>
#include <type_traits>

#include <boost/endian/conversion.hpp>

namespace nrs::xroot {

constexpr std::uint16_t kDefaultPort = 1094;
/// The first with page reads and page writes.
constexpr std::uint32_t kProtocolVersion = 0x511;

using StreamId = std::uint16_t;
using FileHandle = std::uint32_t;

template <class Number>
Number load(const char* bytes) {
  return boost::endian::endian_load<Number, sizeof(Number), boost::endian::order::big>(
      reinterpret_cast<const unsigned char*>(bytes));
}

/// The bytes of `fields`, one after another: numbers, enums and arrays of char.
template <class... Fields>
std::array<char, (sizeof(Fields) + ...)> pack(const Fields&... fields) {
  std::array<char, (sizeof(Fields) + ...)> bytes{};
  char* at = bytes.data();
  const auto store = [&at]<class Field>(const Field& field) {
    if constexpr (std::is_class_v<Field>) {
      std::char_traits<char>::copy(at, field.data(), field.size());
    } else {
      boost::endian::endian_store<Field, sizeof(Field), boost::endian::order::big>(
          reinterpret_cast<unsigned char*>(at), field);
    }
    at += sizeof(Field);
  };
  (store(fields), ...);
  return bytes;
}

template <std::size_t kSize>
using Padding = std::array<char, kSize>;

template <std::size_t kSize>
std::string_view view(const std::array<char, kSize>& bytes) {
  return {bytes.data(), kSize};
}

/// One range of a vector read. The request lists these, and the reply has one before each range.
struct Element {
  static constexpr std::size_t kSize = 16;
  static constexpr std::size_t kMaxCount = 1024;
  static constexpr std::uint32_t kMaxLength = (2 << 20) - kSize;

  FileHandle handle = 0;
  std::int32_t length = 0;
  std::int64_t offset = 0;

  static Element decode(const char* bytes) {
    return {load<FileHandle>(bytes), load<std::int32_t>(bytes + 4), load<std::int64_t>(bytes + 8)};
  }
  [[nodiscard]] std::array<char, kSize> encode() const { return pack(handle, length, offset); }
};

}  // namespace nrs::xroot
