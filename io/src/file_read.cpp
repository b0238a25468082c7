#include "io/src/file_read.hpp"

#include <cassert>

namespace nrs::io {
namespace {

// An alignment is a power of two.
std::uint32_t excess(const File& file, std::uint64_t position) {
  return static_cast<std::uint32_t>(position & (file.alignment() - 1));
}

std::uint32_t widened_size(const File& file, std::uint64_t offset, std::uint32_t length) {
  const std::uint32_t rounded_up = excess(file, offset) + length + file.alignment() - 1;
  return rounded_up - excess(file, rounded_up);
}

}  // namespace

FileRead::FileRead(Loop& loop, BufferPool& buffers, Callback on_done)
    : loop_(loop), buffers_(buffers), on_done_(std::move(on_done)) {}

std::size_t FileRead::footprint(const File& file, std::uint64_t offset, std::uint32_t length) {
  return BufferPool::capacity_for(widened_size(file, offset, length));
}

void FileRead::start(const File& file, std::uint64_t offset, std::uint32_t length, ReadMode mode) {
  prepare(file, offset, length, mode);
  read_rest();
}

iovec FileRead::prepare(const File& file, std::uint64_t offset, std::uint32_t length,
                        ReadMode mode) {
  assert(!operation_.pending());
  file_ = &file;
  mode_ = mode;
  wide_offset_ = offset - excess(file, offset);
  wide_size_ = widened_size(file, offset, length);
  filled_ = 0;
  wanted_ = {.buffer = buffers_.take(wide_size_), .start = excess(file, offset), .size = length};
  return {wanted_.buffer.get(), wide_size_};
}

void FileRead::read_rest() {
  const std::span<char> rest(wanted_.buffer.get() + filled_, wide_size_ - filled_);
  if (File::Source* source = file_->source()) {
    source->read(wide_offset_ + filled_, rest, [this](int result) {
      source_result_ = result;
      loop_.post(source_done_);
    });
  } else {
    loop_.read(operation_, file_->ref(), rest, wide_offset_ + filled_, mode_);
  }
}

void FileRead::on_read(int result) {
  // Linux 5.9 and 5.10 give 0, not EAGAIN, for data that would have to be waited for.
  if (result == 0 && mode_ == ReadMode::kCacheOnly &&
      wide_offset_ + filled_ < file_->current_size()) {
    result = -EAGAIN;
  }
  if (result > 0) {
    resume(static_cast<std::uint32_t>(result));
  } else if (result == 0) {
    finish();
  } else {
    wanted_ = {};
    on_done_({}, -result);
  }
}

// O_DIRECT stops within a block only at the end of the file.
void FileRead::resume(std::uint32_t filled) {
  filled_ += filled;
  if (filled_ < wanted_.start + wanted_.size && excess(*file_, filled_) == 0) {
    read_rest();
  } else {
    finish();
  }
}

void FileRead::finish() {
  wanted_.size = std::min(wanted_.size, filled_ - std::min(filled_, wanted_.start));
  on_done_(std::move(wanted_), 0);
}

}  // namespace nrs::io
