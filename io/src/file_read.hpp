#pragma once

#include <cstdint>
#include <functional>

#include "io/src/file.hpp"
#include "io/src/loop.hpp"
#include "io/src/payload.hpp"

namespace nrs::io {

/// Reads one range of a file into a buffer. It widens the range as O_DIRECT needs and carries on
/// after a partial read, so a short result means the end of the file. It can be used again.
class FileRead {
 public:
  /// The callback gets the bytes and 0, or nothing and an errno.
  using Callback = std::function<void(Payload, int error)>;

  FileRead(Loop& loop, BufferPool& buffers, Callback on_done);

  /// The buffer capacity that a read will take.
  static std::size_t footprint(const File& file, std::uint64_t offset, std::uint32_t length);

  /// `file` must stay open until the callback has run.
  void start(const File& file, std::uint64_t offset, std::uint32_t length, ReadMode mode);

  /// start() in two steps, for a caller that fills the buffers of several reads with one call:
  /// prepare() gives the buffer, and resume() carries on after `filled` bytes of it.
  iovec prepare(const File& file, std::uint64_t offset, std::uint32_t length, ReadMode mode);
  void resume(std::uint32_t filled);

 private:
  void finish();
  void read_rest();
  void on_read(int result);

  Loop& loop_;
  BufferPool& buffers_;
  Callback on_done_;
  Operation operation_{[this](int result) { on_read(result); }};
  int source_result_ = 0;
  DeferredCall source_done_{[this] { on_read(source_result_); }};

  const File* file_ = nullptr;
  ReadMode mode_{};
  Payload wanted_;
  std::uint64_t wide_offset_ = 0;
  std::uint32_t wide_size_ = 0;
  std::uint32_t filled_ = 0;
};

}  // namespace nrs::io
