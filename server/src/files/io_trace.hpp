#pragma once

#include <span>
#include <string>
#include <string_view>

#include <nrs/io/result.hpp>
#include <nrs/request.hpp>

#include "io/src/non_movable.hpp"

namespace nrs::server {

/// What a client has asked to have recorded of its own reads and writes.
class IoTrace : io::NonMovable {
 public:
  struct Extent {
    std::string_view path;
    std::uint64_t offset = 0;
    std::uint64_t size = 0;
  };

  struct Times {
    Time arrived;
    /// When the device or the cache was first put to work on it.
    Time began = Time::max();
  };

  /// `loop_total` counts the bytes of all the traces on a loop.
  explicit IoTrace(std::size_t& loop_total) : loop_total_(loop_total) {}
  ~IoTrace() { loop_total_ -= lines_.size(); }

  [[nodiscard]] bool is_on() const { return is_on_; }
  void turn(bool on) { is_on_ = on; }
  [[nodiscard]] const std::string& tag() const { return tag_; }
  Result<> set_tag(std::string_view tag);

  /// A request has ended. Its extents in one file make one line.
  void add(std::string_view operation, std::span<const Extent> extents, const Times& times,
           bool has_failed);
  /// Gives the oldest lines of JSON, as many as fit a reply, and forgets them.
  std::string take();

 private:
  std::size_t& loop_total_;
  bool is_on_ = false;
  std::string tag_;
  std::string lines_;
  std::uint64_t dropped_ = 0;
};

}  // namespace nrs::server
