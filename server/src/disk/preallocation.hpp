#pragma once

#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>

#include "io/src/non_movable.hpp"

namespace nrs::server {

/// Reserves space ahead of an upload, so that concurrent uploads do not interleave on the device.
/// The size of the file does not change. The steps grow with what has arrived, so a client that
/// announces a size and sends nothing holds little.
class Preallocation : io::NonMovable {
 public:
  /// For a file that has just been made; `fd` must outlive the result. `announced` is 0 if the size
  /// is not known. Null where the file system does as well by itself. It may block.
  static std::unique_ptr<Preallocation> begin(int fd, std::uint64_t announced);

  Preallocation(int fd, std::uint64_t announced) : fd_(fd), announced_(announced) {}
  ~Preallocation() { release(); }

  /// For the upload's loop. Gives how far to reserve(), if this write calls for another step.
  std::optional<std::uint64_t> note_write(std::uint64_t offset, std::uint32_t length);

  // Both may block; any thread may call.

  void reserve(std::uint64_t end);
  /// Gives back what lies past the end of the file, and reserves no more.
  void release();

 private:
  const int fd_;
  const std::uint64_t announced_;
  std::uint64_t written_ = 0;
  std::uint64_t highest_end_ = 0;
  std::uint64_t planned_ = 0;

  std::mutex mutex_;
  std::uint64_t reserved_ = 0;
  bool is_released_ = false;
};

}  // namespace nrs::server
