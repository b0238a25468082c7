#include "server/src/piece.hpp"

namespace nrs::server {
namespace {

using Cache = io::File::Cache;
using Residency = io::File::Residency;

// Below this, copying costs less than the extra system calls of a splice.
constexpr std::uint32_t kMinSplice = 64 << 10;

bool can_splice(const OpenFile& file, std::uint64_t offset, std::uint32_t length) {
  return length >= kMinSplice && length <= Piece::splice_limit(offset) && file.may_splice() &&
         file.file.cache() != Cache::kNone && offset + length <= file.file.size();
}

// A truncation lowers the size and then clears the rest of a page, so a copy that it overlaps can
// have zeros past the new end. Small reads of a settled file are spared the system call.
std::uint32_t still_in_file(const OpenFile& file, std::uint64_t offset, std::uint32_t copied) {
  if (file.file.cache() == Cache::kNone) return copied;
  if (copied < kMinSplice && file.may_splice()) return copied;
  const std::uint64_t size = file.file.version().size;
  return static_cast<std::uint32_t>(std::min<std::uint64_t>(copied, size - std::min(size, offset)));
}

}  // namespace

std::uint32_t Piece::splice_limit(std::uint64_t offset) {
  return static_cast<std::uint32_t>(io::Pipe::kCapacity - offset % io::page_size());
}

// A trial read that misses makes recent kernels start the I/O, past the scheduler. So a file is
// asked about first, unless the read is small and the file has been hitting.
Piece::Route Piece::choose_route(OpenFile& file, std::uint64_t offset, std::uint32_t length) {
  if (file.file.cache() == Cache::kNone) return Route::kDevice;
  if (length < kMinSplice && file.warm()) return Route::kCopy;
  const Residency residency = file.file.residency(offset, length);
  if (residency != Residency::kInMemory) {
    if (file.file.cache() == Cache::kWhole) return Route::kCopy;
    if (residency == Residency::kOnDevice) return Route::kDevice;
    return file.warm() ? Route::kCopy : Route::kTry;
  }
  return can_splice(file, offset, length) ? Route::kSplice : Route::kCopy;
}

Piece::Piece(io::Loop& loop, io::BufferPool& buffers, io::PipePool& pipes)
    : pipes_(pipes),
      read_(loop, buffers,
            [this](io::Payload data, int error) { on_read(std::move(data), error); }),
      request_(loop, *this) {}

void Piece::fetch(Owner& owner, std::shared_ptr<OpenFile> file, const xroot::Element& range,
                  Route route, Duration limit) {
  owner_ = &owner;
  file_ = std::move(file);
  revision_ = file_->revision;
  range_ = range;
  abandoned_ = false;
  request_.service_limit = limit;
  if (length() == 0) {
    finish({}, 0);
  } else if (route == Route::kDevice) {
    queue();
  } else if (route != Route::kSplice || !owner.takes_pipes() || !splice()) {
    copy();
  }
}

bool Piece::splice() {
  io::PipePool::Loan pipe = pipes_.take();
  if (!pipe || !pipe->fill(file_->file.fd(), offset(), length())) return false;
  file_->count_hit();
  finish({.pipe = std::move(pipe), .size = length()}, 0);
  return true;
}

void Piece::copy() {
  const io::File& file = file_->file;
  stage_ = Stage::kCopying;
  read_.start(file, offset(), length(),
              file.cache() == Cache::kWhole ? file.waiting_mode() : io::ReadMode::kCacheOnly);
}

void Piece::queue() {
  request_.object = file_->file.object();
  request_.offset = offset();
  request_.length = length();
  request_.class_id = file_->service.class_id;
  // One call can fill the buffers of one open file, unless O_DIRECT has to widen them.
  const bool is_aligned = (offset() | length()) % file_->file.alignment() == 0;
  request_.merge_key = is_aligned && file_->file.source() == nullptr
                           ? reinterpret_cast<std::uintptr_t>(file_.get())
                           : 0;
  stage_ = Stage::kQueued;
  file_->count_miss();
  file_->device.submit(request_);
}

void Piece::resume() {
  if (stage_ == Stage::kParked) queue();
}

void Piece::on_turn() {
  turn_at_ = io::Clock::now();
  stage_ = Stage::kAtDevice;
  if (merged() != nullptr) {
    read_merged();
  } else if (abandoned_) {
    on_read({}, ECANCELED);
  } else if (owner_->has_room()) {
    read_alone();
  } else {
    stage_ = Stage::kParked;
    file_->device.finish(request_);
  }
}

void Piece::read_alone() {
  if (owner_->takes_pipes() && can_splice(*file_, offset(), length())) data_.pipe = pipes_.take();
  if (data_.pipe) {
    request_.loop.splice(splice_, file_->file.fd(), offset(), data_.pipe->input(), length());
  } else {
    read_.start(file_->file, offset(), length(), file_->file.waiting_mode());
  }
}

// A plain read finds out why a splice has come up short.
void Piece::on_spliced(int result) {
  io::Payload spliced{.pipe = std::move(data_.pipe), .size = length()};
  spliced.pipe->count_filled(result);
  if (result == range_.length) {
    on_read(std::move(spliced), 0);
  } else {
    read_.start(file_->file, offset(), length(), file_->file.waiting_mode());
  }
}

Piece* Piece::merged() const {
  auto* following = static_cast<Turn*>(request_.merged());
  return following != nullptr ? &following->piece : nullptr;
}

void Piece::read_merged() {
  const io::File& file = file_->file;
  merged_buffers_.clear();
  for (Piece* each = this; each != nullptr; each = each->merged()) {
    each->stage_ = Stage::kMerged;
    each->turn_at_ = turn_at_;
    merged_buffers_.push_back(
        each->read_.prepare(file, each->offset(), each->length(), file.waiting_mode()));
  }
  request_.loop.read(merged_read_, file.fd(), merged_buffers_, offset(), file.waiting_mode());
}

// A piece that the call did not fill reads on alone, and so finds its own end of file or error.
void Piece::on_merged_read(int result) {
  file_->device.finish(request_);
  auto unclaimed = static_cast<std::uint32_t>(std::max(result, 0));
  for (Piece* next = this; next != nullptr;) {
    Piece& each = *std::exchange(next, next->merged());
    const std::uint32_t filled = std::min(unclaimed, each.length());
    unclaimed -= filled;
    each.read_.resume(filled);
  }
}

void Piece::on_read(io::Payload data, int error) {
  if (stage_ != Stage::kCopying) {
    read_at_ = io::Clock::now();
    if (stage_ == Stage::kAtDevice) file_->device.finish(request_);
  } else if (error == 0) {
    file_->count_hit();
  } else if (!abandoned_) {
    queue();
    return;
  }
  if (!data.pipe && data.size > 0) data.size = still_in_file(*file_, offset(), data.size);
  finish(std::move(data), error);
}

void Piece::finish(io::Payload data, int error) {
  stage_ = Stage::kDone;
  data_ = std::move(data);
  error_ = error;
  owner_->on_fetched(*this);
}

bool Piece::abandon() {
  abandoned_ = true;
  return done() || stage_ == Stage::kParked ||
         (stage_ == Stage::kQueued && file_->device.withdraw(request_));
}

void Piece::reset() {
  file_.reset();
  data_ = {};
}

std::size_t Piece::footprint() const {
  return sizeof(Piece) + io::FileRead::footprint(file_->file, offset(), length());
}

}  // namespace nrs::server
