#include "server/src/piece.hpp"

#include <fcntl.h>

namespace nrs::server {
namespace {

using Cache = io::File::Cache;
using Residency = io::File::Residency;

// After this long in the queue, another reader may have fetched the range.
constexpr std::chrono::milliseconds kResidencyLifetime{1};

bool can_splice(const OpenFile& file, std::uint64_t offset, std::uint32_t length) {
  return length >= Piece::kMinSplice && length <= Piece::splice_limit(offset) &&
         file.may_splice() && file.file.cache() != Cache::kNone &&
         offset + length <= file.file.size();
}

// Filling the page cache is work for the processor too, which would hold up the loop and keep one
// stream on one core.
io::ReadMode mode_for(const io::File& file, std::uint32_t length) {
  const bool is_costly = file.cache() == Cache::kPages && length >= Piece::kMinSplice;
  return is_costly ? io::ReadMode::kWaitInWorker : file.waiting_mode();
}

// A truncation lowers the size and then clears the rest of a page, so a copy that it overlaps can
// have zeros past the new end. One look at the size does for all copies that end in a turn.
std::uint32_t still_in_file(OpenFile& file, std::uint64_t offset, std::uint32_t copied,
                            std::uint64_t turn) {
  if (file.file.cache() == Cache::kNone) return copied;
  if (std::exchange(file.latest_size_turn, turn) != turn) {
    file.latest_size = file.file.version().size;
  }
  const std::uint64_t left = file.latest_size - std::min(file.latest_size, offset);
  return static_cast<std::uint32_t>(std::min<std::uint64_t>(copied, left));
}

}  // namespace

std::uint32_t Piece::splice_limit(std::uint64_t offset) {
  return static_cast<std::uint32_t>(io::Pipe::kCapacity - offset % io::page_size());
}

// A file is asked about first, unless the read is small and the file is warm.
Piece::Route Piece::choose_route(OpenFile& file, std::uint64_t offset, std::uint32_t length) {
  if (file.file.cache() == Cache::kNone) return Route::kDevice;
  if (length < kMinSplice && file.warmth.is_warm()) return Route::kCopy;
  const Residency residency = file.file.residency(offset, length);
  if (residency == Residency::kInMemory) {
    return can_splice(file, offset, length) ? Route::kSplice : Route::kCopy;
  }
  if (file.file.cache() == Cache::kWhole) return Route::kCopy;
  if (residency == Residency::kOnDevice) return Route::kDevice;
  const bool is_past_end = offset >= file.file.size() && offset >= file.file.version().size;
  return file.warmth.is_warm() || is_past_end ? Route::kCopy : Route::kDevice;
}

Piece::Piece(io::Loop& loop, io::BufferPool& buffers, io::PipePool& pipes)
    : buffers_(buffers),
      pipes_(pipes),
      read_(loop, buffers,
            [this](io::Payload data, int error) { on_read(std::move(data), error); }),
      request_(loop, *this) {}

void Piece::begin(Owner& owner, std::shared_ptr<OpenFile> file, const xroot::Element& range) {
  owner_ = &owner;
  file_ = std::move(file);
  source_ = &file_->file;
  revision_ = file_->revision;
  range_ = range;
  abandoned_ = false;
  outcome_ = Outcome::kDone;
}

void Piece::fetch(Owner& owner, std::shared_ptr<OpenFile> file, const xroot::Element& range,
                  Route route, Duration limit) {
  begin(owner, std::move(file), range);
  request_.service_limit = limit;
  if (length() == 0) {
    finish({}, 0);
  } else if (route != Route::kSplice && route != Route::kCopy) {
    queue(route);
  } else if (route != Route::kSplice || !owner.takes_pipe(*this) || !splice()) {
    copy();
  }
}

void Piece::follow(Owner& owner, Piece& leader, const xroot::Element& range) {
  begin(owner, leader.file_, range);
  request_.service_limit = {};
  if (leader.done()) {
    copy_from(leader);
  } else {
    stage_ = Stage::kFollowing;
    leader.followers_.push_back(*this);
  }
}

// Where the leader has failed or come up short, a read of its own finds out why.
// NOLINTNEXTLINE(misc-no-recursion)
void Piece::copy_from(const Piece& leader) {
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

bool Piece::splice() {
  io::PipePool::Loan pipe = pipes_.take();
  if (!pipe || !pipe->fill(file_->file.fd(), offset(), length())) return false;
  file_->warmth.count_hit();
  finish({.pipe = std::move(pipe), .size = length()}, 0);
  return true;
}

void Piece::copy() {
  const io::File& file = file_->file;
  stage_ = Stage::kCopying;
  read_.start(file, offset(), length(),
              file.cache() == Cache::kWhole ? file.waiting_mode() : io::ReadMode::kCacheOnly);
}

void Piece::queue(Route route) {
  request_.object = file_->file.object();
  request_.offset = offset();
  request_.length = length();
  file_->service.charge(request_);
  // One call can fill the buffers of one open file, unless O_DIRECT has to widen them.
  const bool can_merge = (offset() | length()) % file_->file.alignment() == 0 &&
                         file_->file.source() == nullptr && route != Route::kReadAhead;
  request_.merge_key = can_merge ? reinterpret_cast<std::uintptr_t>(file_.get()) : 0;
  may_bypass_cache_ = route == Route::kReadAhead;
  stage_ = Stage::kQueued;
  // Only the turn shows whether a file that hides its residency has missed.
  if (!file_->file.hides_residency()) file_->warmth.count_miss();
  if (route == Route::kDevice) {
    file_->device.submit(request_);
  } else {
    file_->device.enqueue(request_);
  }
}

void Piece::on_turn() {
  turn_at_ = io::Clock::now();
  if ((merged() == nullptr && abandoned_) || !owner_->has_room(*this)) {
    give_up_turn();
  } else if (const Step first = first_step(); merged() != nullptr || first != Step::kRead) {
    read_merged(first);
  } else {
    stage_ = Stage::kAtDevice;
    read_alone();
  }
}

void Piece::give_up_turn() {
  file_->device.finish(request_, Outcome::kCancelled);
  for (Piece* next = this; next != nullptr;) {
    Piece& each = *std::exchange(next, next->merged());
    if (each.abandoned_) {
      each.finish({}, ECANCELED);
    } else {
      each.park();
    }
  }
}

void Piece::park() {
  stage_ = Stage::kParked;
  owner_->on_parked(*this);
}

void Piece::split(std::uint32_t length, Piece& rest) {
  const auto kept = static_cast<std::int32_t>(length);
  rest.begin(*owner_, file_, {range_.handle, range_.length - kept, range_.offset + kept});
  rest.request_.service_limit = request_.service_limit;
  rest.stage_ = Stage::kParked;
  range_.length = kept;
}

// A read that the page cache answers must not be charged, or teach the scheduler.
Piece::Step Piece::first_step() {
  const io::File& file = file_->file;
  merged_length_ = 0;
  for (const Piece* each = this; each != nullptr; each = each->merged()) {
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
      (!file.hides_residency() || file_->warmth.has_missed())) {
    source_ = file_->direct.get();
    return Step::kRead;
  }
  if (file.hides_residency() || file.is_sparse() || offset() >= file.size()) return Step::kTrial;
  return file_->device.needs_prefetch ? Step::kPrefetch : Step::kRead;
}

void Piece::read_alone() {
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
void Piece::on_spliced(int result) {
  io::Payload spliced{.pipe = std::move(data_.pipe), .size = length()};
  spliced.pipe->count_filled(result);
  if (result == range_.length) {
    on_read(std::move(spliced), 0);
  } else {
    read_.start(*source_, offset(), length(), mode_for(*source_, length()));
  }
}

Piece* Piece::merged() const {
  auto* following = static_cast<Turn*>(request_.merged());
  return following != nullptr ? &following->piece : nullptr;
}

void Piece::read_merged(Step first) {
  const io::File& file = file_->file;
  merged_buffers_.clear();
  for (Piece* each = this; each != nullptr; each = each->merged()) {
    each->stage_ = Stage::kMerged;
    each->turn_at_ = turn_at_;
    merged_buffers_.push_back(
        each->read_.prepare(file, each->offset(), each->length(), file.waiting_mode()));
  }
  take_step(first);
}

void Piece::take_step(Step step) {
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

// A piece that the call did not fill reads on alone, and so finds its own end of file or error.
void Piece::on_step(int result) {
  auto unclaimed = static_cast<std::uint32_t>(std::max(result, 0));
  if (step_ == Step::kTrial) {
    const bool is_hit = unclaimed == merged_length_ ||
                        (result >= 0 && offset() + unclaimed >= file_->file.version().size);
    if (!is_hit) {
      file_->warmth.count_miss();
      take_step(file_->device.needs_prefetch ? Step::kPrefetch : Step::kRead);
      return;
    }
    file_->warmth.count_hit();
    outcome_ = Outcome::kCached;
  } else if (step_ == Step::kPrefetch) {
    take_step(Step::kRead);
    return;
  }
  end_turn(/*has_failed=*/unclaimed < merged_length_ && offset() + unclaimed < file_->file.size());
  for (Piece* next = this; next != nullptr;) {
    Piece& each = *std::exchange(next, next->merged());
    const std::uint32_t filled = std::min(unclaimed, each.length());
    unclaimed -= filled;
    each.read_.resume(filled);
  }
}

// A read that asks for far more than the file has would make the device seem faster than it is.
void Piece::end_turn(bool has_failed) {
  const bool says_little = has_failed || offset() + merged_length_ / 2 > file_->file.size();
  if (says_little && outcome_ == Outcome::kDone) outcome_ = Outcome::kFailed;
  file_->device.finish(request_, outcome_);
}

void Piece::on_read(io::Payload data, int error) {
  if (stage_ != Stage::kCopying) {
    read_at_ = io::Clock::now();
    if (stage_ == Stage::kAtDevice) end_turn(/*has_failed=*/error != 0);
  } else if (error == 0) {
    file_->warmth.count_hit();
  } else if (!abandoned_) {
    // The trial may have started the I/O. That is charged, but its time is not known.
    file_->warmth.count_failed_trial();
    outcome_ = Outcome::kFailed;
    queue();
    return;
  }
  if (!data.pipe && data.size > 0) {
    data.size = still_in_file(*file_, offset(), data.size, request_.loop.turn());
  }
  finish(std::move(data), error);
}

// NOLINTNEXTLINE(misc-no-recursion): a follower has no followers
void Piece::finish(io::Payload data, int error) {
  stage_ = Stage::kDone;
  data_ = std::move(data);
  error_ = error;
  while (has_followers()) io::take_front(followers_).copy_from(*this);
  owner_->on_fetched(*this);
}

bool Piece::abandon() {
  abandoned_ = true;
  io::Link<Following>::unlink();
  return done() || stage_ == Stage::kParked || stage_ == Stage::kFollowing ||
         (stage_ == Stage::kQueued && file_->device.withdraw(request_));
}

void Piece::reset() {
  while (has_followers()) io::take_front(followers_).queue();
  file_.reset();
  data_ = {};
}

std::size_t Piece::footprint() const {
  return sizeof(Piece) + io::FileRead::footprint(file_->file, offset(), length());
}

}  // namespace nrs::server
