#pragma once

#include <functional>

#include "client/src/http/response_head.hpp"

namespace nrs::client {

/// Says which bytes of a file the body of a 200 or a 206 has: all of them, one range, or the ranges
/// of a multipart/byteranges.
class BodyParser {
 public:
  static constexpr std::size_t kMaxParts = 1024;
  /// For the boundary and the fields of one part.
  static constexpr std::size_t kMaxPartHead = 4096;

  /// The bytes lie within the file.
  using Sink = std::function<void(std::uint64_t offset, std::string_view bytes)>;

  static Result<BodyParser> create(const ResponseHead& head, std::uint64_t file_size);

  Result<> add(std::string_view bytes, const Sink& sink);

  /// Of the next byte of the file.
  [[nodiscard]] std::uint64_t offset() const { return offset_; }
  /// The ranges that have begun.
  [[nodiscard]] std::size_t parts() const { return parts_; }

 private:
  enum class State : std::uint8_t { kBeforeBoundary, kInPartHead, kAfterLastPart };

  Result<> begin_part(std::string_view content_range);
  Result<> on_line(std::string_view line);

  std::uint64_t file_size_ = 0;
  std::uint64_t offset_ = 0;
  std::uint64_t left_ = 0;  // of this part
  std::size_t parts_ = 0;

  std::string boundary_;  // empty unless there are several parts
  State state_ = State::kBeforeBoundary;
  std::string line_;
  std::string content_range_;
  std::size_t head_size_ = 0;
};

}  // namespace nrs::client
