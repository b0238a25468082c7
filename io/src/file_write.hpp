#pragma once

#include <cassert>
#include <string_view>

#include "io/src/file.hpp"

namespace nrs::io {

/// Writes one range of a file, and carries on after a partial write. It can be used again.
class FileWrite {
 public:
  /// The callback gets 0 or an errno.
  FileWrite(Loop& loop, std::function<void(int error)> on_done)
      : loop_(loop), on_done_(std::move(on_done)) {}

  /// `bytes` is not empty. It and `file` are in use until the callback has run. With `through`,
  /// that is when the device has them, which does not yet make them durable.
  void start(FileRef file, std::uint64_t offset, std::string_view bytes, bool through) {
    assert(!bytes.empty() && !operation_.pending());
    through_ = through;
    file_ = file;
    offset_ = offset;
    bytes_ = bytes;
    written_ = 0;
    loop_.write(operation_, file_, bytes_, offset_);
  }

  /// The same for a file that may have a Source in place of a descriptor.
  void start(const File& file, std::uint64_t offset, std::string_view bytes, bool through) {
    if (file.source() == nullptr) {
      start(file.ref(), offset, bytes, through);
      return;
    }
    file.source()->write(offset, bytes, [this](int result) {
      source_error_ = -result;
      loop_.post(source_done_);
    });
  }

 private:
  void on_step(int result) {
    if (result < 0 || written_ == bytes_.size()) {
      on_done_(result < 0 ? -result : 0);
      return;
    }
    written_ += static_cast<std::size_t>(result);
    if (result == 0) {
      on_done_(EIO);
    } else if (written_ < bytes_.size()) {
      loop_.write(operation_, file_, bytes_.substr(written_), offset_ + written_);
    } else if (through_) {
      loop_.write_back(operation_, file_, offset_, static_cast<std::uint32_t>(bytes_.size()));
    } else {
      on_done_(0);
    }
  }

  Loop& loop_;
  std::function<void(int)> on_done_;
  Operation operation_{[this](int result) { on_step(result); }};
  int source_error_ = 0;
  DeferredCall source_done_{[this] { on_done_(source_error_); }};
  FileRef file_;
  bool through_ = false;
  std::uint64_t offset_ = 0;
  std::string_view bytes_;
  std::size_t written_ = 0;
};

}  // namespace nrs::io
