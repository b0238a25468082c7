#include "server/src/disk/read_chunk.hpp"

#include <fcntl.h>

#include <cassert>

namespace nrs::server {
namespace {

using Cache = io::File::Cache;
using Residency = io::File::Residency;

// After this long in the queue, another reader may have fetched the range.
constexpr std::chrono::milliseconds kResidencyLifetime{1};

bool can_splice(const ScheduledFile& file, std::uint64_t offset, std::uint32_t length) {
  return length >= ReadChunk::kMinSplice && length <= ReadChunk::splice_limit(offset) &&
         file.may_splice() && file.file.cache() != Cache::kNone &&
         offset + length <= file.file.size();
}

// Filling the page cache is work for the processor too, which would hold up the loop and keep one
// stream on one core.
io::ReadMode mode_for(const io::File& file, std::uint32_t length) {
  const bool is_costly = file.cache() == Cache::kPages && length >= ReadChunk::kMinSplice;
  return is_costly ? io::ReadMode::kWaitInWorker : file.waiting_mode();
}

// A truncation lowers the size and then clears the rest of a page, so a copy that it overlaps can
// have zeros past the new end. One look at the size does for all copies that end in a turn.
std::uint32_t still_in_file(ScheduledFile& file, std::uint64_t offset, std::uint32_t copied,
                            std::uint64_t turn) {
  if (!file.file.copies_from_pages()) return copied;
  if (std::exchange(file.latest_size_turn, turn) != turn) {
    file.latest_size = file.file.current_size();
  }
  const std::uint64_t left = file.latest_size - std::min(file.latest_size, offset);
  return static_cast<std::uint32_t>(std::min<std::uint64_t>(copied, left));
}

}  // namespace

std::uint32_t ReadChunk::splice_limit(std::uint64_t offset) {
  return static_cast<std::uint32_t>(io::Pipe::kCapacity - offset % io::page_size());
}

// A file is asked about first, unless the read is small and the file is warm.
ReadChunk::Method ReadChunk::choose_method(ScheduledFile& file, std::uint64_t offset,
                                           std::uint32_t length) {
  if (file.file.cache() == Cache::kNone) return Method::kDevice;
  if (length < kMinSplice && file.cache_hits.is_warm()) return Method::kCopy;
  const Residency residency = file.file.residency(offset, length);
  if (residency == Residency::kInMemory) {
    return can_splice(file, offset, length) ? Method::kSplice : Method::kCopy;
  }
  if (file.file.cache() == Cache::kWhole) return Method::kCopy;
  if (residency == Residency::kOnDevice) return Method::kDevice;
  const bool is_past_end = offset >= file.file.size() && offset >= file.file.current_size();
  return file.cache_hits.is_warm() || is_past_end ? Method::kCopy : Method::kDevice;
}

ReadChunk::ReadChunk(io::Loop& loop, io::BufferPool& buffers, io::PipePool& pipes,
                     DeviceBatch& devices)
    : buffers_(buffers),
      pipes_(pipes),
      devices_(devices),
      read_(loop, buffers,
            [this](io::Payload data, int error) { on_read(std::move(data), error); }),
      request_(loop, *this) {}

void ReadChunk::begin(Owner& owner, std::shared_ptr<ScheduledFile> file, ByteRange range) {
  assert(!file_ && data_.size == 0);
  owner_ = &owner;
  file_ = std::move(file);
  source_ = &file_->file;
  revision_ = file_->revision;
  range_ = range;
  abandoned_ = false;
  outcome_ = Outcome::kDone;
}

void ReadChunk::fetch(Owner& owner, std::shared_ptr<ScheduledFile> file, ByteRange range,
                      Method method, Duration deadline) {
  begin(owner, std::move(file), range);
  request_.service_limit = deadline;
  if (length() == 0) {
    finish({}, 0);
  } else if (method != Method::kSplice && method != Method::kCopy) {
    queue(method);
  } else if (method != Method::kSplice || !owner.takes_pipe(*this) || !splice()) {
    copy();
  }
}

void ReadChunk::follow(Owner& owner, ReadChunk& leader, ByteRange range) {
  begin(owner, leader.file_, range);
  request_.service_limit = {};
  if (leader.done()) {
    copy_from(leader);
  } else {
    state_ = State::kFollowing;
    leader.followers_.push_back(*this);
  }
}

// Where the leader has failed or come up short, a read of its own finds out why.
// NOLINTNEXTLINE(misc-no-recursion)
void ReadChunk::copy_from(const ReadChunk& leader) {
  if (leader.data_.pipe || leader.offset() + leader.size() < end()) {
    queue();
    return;
  }
  if (!owner_->has_room(*this)) {
    park();
    return;
  }
  turn_at_ = leader.turn_at_;
  finish(io::Payload::copy_of(leader.data_.bytes().substr(offset() - leader.offset(), length()),
                              buffers_),
         0);
}

// A splice would wait for the lock, which a copy does not.
bool ReadChunk::splice() {
  if (file_->file.is_locked()) return false;
  io::PipePool::Loan pipe = pipes_.take();
  if (!pipe || !pipe->fill(file_->file.fd(), offset(), length())) return false;
  file_->cache_hits.count_hit();
  finish({.pipe = std::move(pipe), .size = length()}, 0);
  return true;
}

void ReadChunk::copy() {
  const io::File& file = file_->file;
  state_ = State::kCopying;
  read_.start(file, offset(), length(),
              file.cache() == Cache::kWhole ? file.waiting_mode() : io::ReadMode::kCacheOnly);
}

void ReadChunk::queue(Method method) {
  request_.object = file_->file.object();
  request_.offset = offset();
  request_.length = length();
  request_.charge_to(file_->qos);
  // One call can fill the buffers of one open file, unless O_DIRECT has to widen them.
  const bool can_merge = (offset() | length()) % file_->file.alignment() == 0 &&
                         file_->file.source() == nullptr && method != Method::kReadAhead;
  request_.merge_key = can_merge ? reinterpret_cast<std::uintptr_t>(file_.get()) : 0;
  may_bypass_cache_ = method == Method::kReadAhead;
  state_ = State::kQueued;
  // Only the turn shows whether a file that hides its residency has missed.
  if (!file_->file.hides_residency()) file_->cache_hits.count_miss();
  devices_.submit(file_->device, request_);
}

void ReadChunk::on_turn() {
  assert(state_ == State::kQueued);
  turn_at_ = io::Clock::now();
  if ((merged() == nullptr && abandoned_) || !owner_->has_room(*this)) {
    give_up_turn();
  } else if (const Step first = first_step(); merged() != nullptr || first != Step::kRead) {
    read_merged(first);
  } else {
    state_ = State::kAtDevice;
    read_alone();
  }
}

void ReadChunk::give_up_turn() {
  file_->device.finish(request_, Outcome::kCancelled);
  for (ReadChunk* next = this; next != nullptr;) {
    ReadChunk& each = *std::exchange(next, next->merged());
    if (each.abandoned_) {
      each.finish({}, ECANCELED);
    } else {
      each.park();
    }
  }
}

void ReadChunk::park() {
  state_ = State::kParked;
  owner_->on_parked(*this);
}

void ReadChunk::split(std::uint32_t length, ReadChunk& rest) {
  assert(is_parked() && length < range_.length);
  rest.begin(*owner_, file_, {range_.offset + length, range_.length - length});
  rest.request_.service_limit = request_.service_limit;
  rest.state_ = State::kParked;
  range_.length = length;
}

// A read that the page cache answers must not be charged, or teach the scheduler.
ReadChunk::Step ReadChunk::first_step() {
  const io::File& file = file_->file;
  merged_length_ = 0;
  for (const ReadChunk* each = this; each != nullptr; each = each->merged()) {
    merged_length_ += each->length();
    if (each->outcome_ != Outcome::kDone) outcome_ = each->outcome_;
  }
  if (file.cache() != Cache::kPages || outcome_ != Outcome::kDone) return Step::kRead;
  if (turn_at_ - request_.arrival() > kResidencyLifetime &&
      file.residency(offset(), merged_length_) == Residency::kInMemory) {
    outcome_ = Outcome::kCached;
    return Step::kRead;
  }
  if (may_bypass_cache_ && file_->direct &&
      (!file.hides_residency() || file_->cache_hits.has_missed())) {
    source_ = file_->direct.get();
    return Step::kRead;
  }
  if (file.hides_residency() || file.is_sparse() || offset() >= file.size()) return Step::kTrial;
  return file_->device.needs_prefetch ? Step::kPrefetch : Step::kRead;
}

void ReadChunk::read_alone() {
  if (owner_->takes_pipe(*this) && fills_cache() && can_splice(*file_, offset(), length())) {
    data_.pipe = pipes_.take();
  }
  if (data_.pipe) {
    request_.loop.splice(splice_, file_->file.ref(), offset(), data_.pipe->input(), length());
  } else {
    read_.start(*source_, offset(), length(), mode_for(*source_, length()));
  }
}

// A plain read finds out why a splice has come up short.
void ReadChunk::on_spliced(int result) {
  io::Payload spliced{.pipe = std::move(data_.pipe), .size = length()};
  spliced.pipe->count_filled(result);
  if (std::cmp_equal(result, length())) {
    on_read(std::move(spliced), 0);
  } else {
    read_.start(*source_, offset(), length(), mode_for(*source_, length()));
  }
}

ReadChunk* ReadChunk::merged() const {
  auto* following = static_cast<Turn*>(request_.merged());
  return following != nullptr ? &following->chunk : nullptr;
}

void ReadChunk::read_merged(Step first) {
  const io::File& file = file_->file;
  merged_buffers_.clear();
  for (ReadChunk* each = this; each != nullptr; each = each->merged()) {
    each->state_ = State::kMerged;
    each->turn_at_ = turn_at_;
    merged_buffers_.push_back(
        each->read_.prepare(file, each->offset(), each->length(), file.waiting_mode()));
  }
  take_step(first);
}

void ReadChunk::take_step(Step step) {
  const io::File& file = file_->file;
  step_ = step;
  if (step == Step::kPrefetch) {
    request_.loop.advise(merged_read_, file.ref(), offset(), merged_length_, POSIX_FADV_WILLNEED);
  } else {
    request_.loop.read(
        merged_read_, file.ref(), merged_buffers_, offset(),
        step == Step::kTrial ? io::ReadMode::kCacheOnly : mode_for(file, merged_length_));
  }
}

void ReadChunk::on_step(int result) {
  const std::uint32_t filled = merged_filled_ = static_cast<std::uint32_t>(std::max(result, 0));
  if (step_ == Step::kTrial) {
    const bool is_hit = filled == merged_length_ ||
                        (result >= 0 && offset() + filled >= file_->file.current_size());
    if (!is_hit) {
      file_->cache_hits.count_miss();
      take_step(file_->device.needs_prefetch ? Step::kPrefetch : Step::kRead);
      return;
    }
    file_->cache_hits.count_hit();
    outcome_ = Outcome::kCached;
  } else if (step_ == Step::kPrefetch) {
    take_step(Step::kRead);
    return;
  }
  end_turn(/*has_failed=*/filled < merged_length_ && offset() + filled < file_->file.size());
}

// A read that asks for far more than the file has would make the device seem faster than it is.
void ReadChunk::end_turn(bool has_failed) {
  const bool says_little = has_failed || offset() + merged_length_ / 2 > file_->file.size();
  if (says_little && outcome_ == Outcome::kDone) outcome_ = Outcome::kFailed;
  devices_.finish(file_->device, request_, outcome_);
}

// A chunk that a merged read did not fill reads on alone, and so finds its own end of file or
// error.
void ReadChunk::on_turn_ended() {
  if (state_ == State::kAtDevice) {
    finish_read(std::move(data_), error_);
    return;
  }
  std::uint32_t unclaimed = merged_filled_;
  for (ReadChunk* next = this; next != nullptr;) {
    ReadChunk& each = *std::exchange(next, next->merged());
    const std::uint32_t filled = std::min(unclaimed, each.length());
    unclaimed -= filled;
    each.read_.resume(filled);
  }
}

void ReadChunk::on_read(io::Payload data, int error) {
  if (state_ != State::kCopying) read_at_ = io::Clock::now();
  if (state_ == State::kAtDevice) {
    data_ = std::move(data);
    error_ = error;
    end_turn(/*has_failed=*/error != 0);
    return;
  }
  if (state_ == State::kCopying && error == 0) {
    file_->cache_hits.count_hit();
  } else if (state_ == State::kCopying && !abandoned_) {
    // The trial may have started the I/O. That is charged, but its time is not known.
    file_->cache_hits.count_failed_trial();
    outcome_ = Outcome::kFailed;
    queue();
    return;
  }
  finish_read(std::move(data), error);
}

void ReadChunk::finish_read(io::Payload data, int error) {
  if (!data.pipe && data.size > 0) {
    data.size = still_in_file(*file_, offset(), data.size, request_.loop.turn());
  }
  finish(std::move(data), error);
}

// NOLINTNEXTLINE(misc-no-recursion): a follower has no followers
void ReadChunk::finish(io::Payload data, int error) {
  state_ = State::kDone;
  data_ = std::move(data);
  error_ = error;
  while (has_followers()) io::take_front(followers_).copy_from(*this);
  owner_->on_fetched(*this);
}

bool ReadChunk::abandon() {
  abandoned_ = true;
  io::ListHook<Following>::unlink();
  return done() || state_ == State::kParked || state_ == State::kFollowing ||
         (state_ == State::kQueued && devices_.withdraw(file_->device, request_));
}

void ReadChunk::reset() {
  // The kernel may still be writing to the buffer of a chunk in any other state.
  assert(done() || abandoned_);
  while (has_followers()) io::take_front(followers_).queue();
  file_.reset();
  data_ = {};
}

std::size_t ReadChunk::footprint() const {
  return sizeof(ReadChunk) + io::FileRead::footprint(file_->file, offset(), length());
}

}  // namespace nrs::server
