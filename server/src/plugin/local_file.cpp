#include "server/src/plugin/local_file.hpp"

#include <sys/uio.h>

#include <future>

#include "server/src/disk/write_behind.hpp"

namespace nrs::server {
namespace {

using Cache = io::File::Cache;

/// A call that a blocked thread has handed to a loop.
struct LoopCall {
  std::promise<void> done;
  bool is_wanted = true;
  std::optional<std::size_t> bytes;
  bool is_warm = false;
  bool is_reading_ahead = false;
};

}  // namespace

/// The part of a LocalFile that lives on its loop. The blocked thread keeps each argument alive.
class LocalFile::OnLoop : io::NonMovable {
 public:
  OnLoop(IoResources& resources, std::shared_ptr<ScheduledFile> file,
         std::function<void()> on_closed)
      : io_(resources), file_(std::move(file)), on_closed_(std::move(on_closed)) {}

  io::Detached read(std::span<const ReadSegment> segments, std::shared_ptr<LoopCall> call) {
    call->bytes = co_await reader_.read_into(file_, segments, call->is_wanted);
    call->is_warm = file_->cache_hits.is_warm();
    call->is_reading_ahead = reader_.is_reading_ahead(*file_);
    call->done.set_value();
  }

  /// Gives `bytes` if on_written() must follow.
  io::Detached admit(std::uint32_t bytes, std::shared_ptr<LoopCall> call) {
    io_.qos.refresh(file_->qos);
    while (call->is_wanted && !behind_.admit(file_, bytes)) co_await changed_.wait();
    if (call->is_wanted) call->bytes = bytes;
    call->done.set_value();
  }

  void on_written(ByteRange range) {
    while (range.length > 0) {
      const auto length =
          std::min(range.length,
                   static_cast<std::uint32_t>(kMaxDeviceWrite - range.offset % kMaxDeviceWrite));
      behind_.on_written(*file_, range.offset, length);
      range = {range.offset + length, range.length - length};
    }
  }

  io::Detached sync(std::function<Result<>()> work, std::shared_ptr<LoopCall> call) {
    io_.qos.refresh(file_->qos);
    std::ignore = co_await behind_.sync(file_, work);
    call->done.set_value();
  }

  void give_up(LoopCall& call) {
    call.is_wanted = false;
    reader_.wake();
    changed_.notify();
  }

  io::Detached close() {
    file_->is_closed = true;
    behind_.flush();
    co_await reader_.stop();
    while (!behind_.idle()) co_await changed_.wait();
    on_closed_();
    io_.loop.post([this] { delete this; });
  }

 private:
  IoResources& io_;
  std::shared_ptr<ScheduledFile> file_;
  std::function<void()> on_closed_;
  ChunkReader reader_{io_};
  io::AsyncCondition changed_{io_.loop};
  io::DeferredCall notify_{[this] { changed_.notify(); }};
  WriteBehind behind_{io_.loop, io_.cache_policy, notify_};
};

LocalFile::LocalFile(Setup setup, IoResources& resources, std::shared_ptr<ScheduledFile> file,
                     std::function<void()> on_closed)
    : BlockingFile(std::move(setup)),
      loop_(resources.loop),
      file_(std::move(file)),
      on_loop_(new OnLoop(resources, file_, std::move(on_closed))) {}

ssize_t LocalFile::read(std::span<const ReadSegment> segments, const Call& call) {
  const std::uint32_t wanted = covering(segments).length;
  wait_for_limits(wanted);
  std::optional<std::size_t> bytes;
  if (wanted > 0 && file_->file.cache() != Cache::kWhole) {
    bytes = read_from_cache(segments);
    if (!bytes) bytes = read_on_loop(segments);
  }
  const bool is_sound = bytes && (segments.size() == 1 || *bytes == wanted);
  return count(Direction::kRead, is_sound ? static_cast<ssize_t>(*bytes) : call());
}

// As in a ReadChunk, the kernel is asked first unless the file is warm: a trial that misses starts
// the I/O. A reader that is being read ahead of must be seen by the loop.
std::optional<std::size_t> LocalFile::read_from_cache(std::span<const ReadSegment> segments) {
  const io::File& file = file_->file;
  std::unique_lock lock(mutex_);
  if (is_reading_ahead_ || file.cache() != Cache::kPages) return std::nullopt;
  const bool is_warm = cache_hits_.is_warm();
  lock.unlock();
  std::size_t total = 0;
  for (const ReadSegment& each : segments) {
    const bool is_trial =
        is_warm && (each.length < ReadChunk::kMinSplice || file.hides_residency());
    if (!is_trial && file.residency(each.offset, each.length) != io::File::Residency::kInMemory) {
      return std::nullopt;
    }
    const iovec into{each.into, each.length};
    const ssize_t got = preadv2(file.fd(), &into, 1, static_cast<off_t>(each.offset), RWF_NOWAIT);
    if (got < 0 || (std::cmp_less(got, each.length) &&
                    each.offset + static_cast<std::size_t>(got) < file.current_size())) {
      lock.lock();
      cache_hits_.count_failed_trial();
      return std::nullopt;
    }
    total += static_cast<std::size_t>(got);
  }
  if (is_warm) return total;
  lock.lock();
  cache_hits_.count_hit();
  return total;
}

std::optional<std::size_t> LocalFile::read_on_loop(std::span<const ReadSegment> segments) {
  const auto call = std::make_shared<LoopCall>();
  std::future<void> done = call->done.get_future();
  loop_.post([side = on_loop_, segments, call] { side->read(segments, call); });
  wait(std::move(done), [&] { loop_.post([side = on_loop_, call] { side->give_up(*call); }); });
  const std::lock_guard lock(mutex_);
  is_reading_ahead_ = call->is_reading_ahead;
  if (call->is_warm && !is_reading_ahead_) {
    cache_hits_.count_hit();
  } else {
    cache_hits_.count_miss();
  }
  return call->bytes;
}

ssize_t LocalFile::write(std::span<const ByteRange> ranges, const Call& call) {
  if (file_->file.cache() == Cache::kNone) return BlockingFile::write(ranges, call);
  const auto and_note = [&] {
    const ssize_t result = call();
    note_change();
    return result;
  };
  const ByteRange all = covering(ranges);
  wait_for_limits(all.length);
  if (all.length == 0 || all.length == INT32_MAX || file_->file.cache() == Cache::kWhole) {
    return count(Direction::kWrite, and_note());
  }

  const auto admitted = std::make_shared<LoopCall>();
  std::future<void> done = admitted->done.get_future();
  loop_.post([side = on_loop_, all, admitted] { side->admit(all.length, admitted); });
  wait(std::move(done),
       [&] { loop_.post([side = on_loop_, admitted] { side->give_up(*admitted); }); });
  if (Preallocation* space = file_->preallocation.get()) {
    std::unique_lock lock(mutex_);
    const std::optional<std::uint64_t> end = space->note_write(all.offset, all.length);
    lock.unlock();
    if (end) space->reserve(*end);
  }
  const ssize_t result = and_note();
  if (admitted->bytes) {
    loop_.post([side = on_loop_, written = std::vector(ranges.begin(), ranges.end())] {
      for (const ByteRange& each : written) side->on_written(each);
    });
  }
  return count(Direction::kWrite, result);
}

// The daemon's descriptor hears of a lost write by itself, so its sync is made in any case.
ssize_t LocalFile::sync(const Call& call) {
  std::optional<ssize_t> result;
  const auto synced = std::make_shared<LoopCall>();
  const std::future<void> done = synced->done.get_future();
  loop_.post([&, side = on_loop_, synced] {
    side->sync(
        [&]() -> Result<> {
          result = call();
          return {};
        },
        synced);
  });
  done.wait();
  return result ? *result : call();
}

void LocalFile::close() {
  if (file_->preallocation) file_->preallocation->release();
  loop_.post([side = std::exchange(on_loop_, nullptr)] { side->close(); });
}

}  // namespace nrs::server
