#include "server/src/disk/blocking_write_back.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <condition_variable>
#include <deque>
#include <ranges>

#include "io/src/fail.hpp"
#include "io/src/file.hpp"
#include "server/src/base/limits.hpp"

namespace nrs::server {
namespace {

/// The requests of one thread whose turn has come.
class GrantedRequests {
 public:
  struct Entry final : DeviceRequest {
    explicit Entry(GrantedRequests& owner) : turns(owner) {}
    void notify() override {
      const std::lock_guard lock(turns.mutex_);
      turns.come_.push_back(this);
      turns.changed_.notify_one();
    }

    GrantedRequests& turns;
    Outcome outcome = Outcome::kDone;
  };

  /// Null if there is none by `until`, or at a stop.
  Entry* take(Time until, const std::stop_token& stop) {
    std::unique_lock lock(mutex_);
    if (!changed_.wait_until(lock, stop, until, [this] { return !come_.empty(); })) return nullptr;
    Entry* first = come_.front();
    come_.pop_front();
    return first;
  }

 private:
  std::mutex mutex_;
  std::condition_variable_any changed_;
  std::deque<Entry*> come_;
};

void start(int fd, GrantedRequests::Entry& block) {
  if (io::dirty_bytes(fd, block.offset, block.length).value_or(block.length) < block.length / 2) {
    block.outcome = Outcome::kFailed;
  }
  sync_file_range(fd, static_cast<off_t>(block.offset), block.length, SYNC_FILE_RANGE_WRITE);
}

Result<> wait_for(int fd, const Request& block) {
  const int result = block.is_sync ? fsync(fd)
                                   : sync_file_range(fd, static_cast<off_t>(block.offset),
                                                     block.length, SYNC_FILE_RANGE_WRITE_AND_WAIT);
  if (result == 0) return {};
  return fail(std::errc::io_error, "{}", fail_errno("cannot store it").value().message);
}

}  // namespace

BlockingWriteBack::BlockingWriteBack(int fd, const DeviceCharge& charge, std::stop_token stop)
    : fd_(fd), charge_(charge), stop_(std::move(stop)), counted_(charge.device, Direction::kWrite) {
  struct stat about{};
  if (fstat(fd, &about) == 0) object_ = io::File::object_of(about.st_dev, about.st_ino);
}

Result<> BlockingWriteBack::catch_up(std::uint64_t size, Time give_up) {
  Result<> done;
  while (done && written_back_ < size && io::Clock::now() < give_up) {
    done = run(std::min(size, written_back_ + kMaxStreamDepth), /*is_sync=*/false, give_up);
  }
  return done;
}

Result<> BlockingWriteBack::sync(std::uint64_t size) {
  return catch_up(size).and_then([&] { return run(written_back_, /*is_sync=*/true, Time::max()); });
}

// Each block is started at its turn, and the oldest is waited for when no further turn has come.
Result<> BlockingWriteBack::run(std::uint64_t end, bool is_sync, Time give_up) {
  Device& device = charge_.device;
  GrantedRequests turns;
  std::deque<GrantedRequests::Entry> blocks;
  for (std::uint64_t offset = written_back_; offset < end || blocks.empty();) {
    GrantedRequests::Entry& block = blocks.emplace_back(turns);
    block.object = object_;
    block.offset = offset;
    block.length = static_cast<std::uint32_t>(
        std::min(end - offset, kMaxDeviceWrite - offset % kMaxDeviceWrite));
    block.direction = Direction::kWrite;
    block.is_sync = is_sync;
    block.charge_to(charge_.qos);
    offset += block.length;
    device.enqueue(block);
  }
  device.dispatch();

  Result<> done;
  std::deque<GrantedRequests::Entry*> started;
  for (std::size_t left = blocks.size(); left > 0;) {
    if (GrantedRequests::Entry* block = turns.take(started.empty() ? give_up : Time(), stop_)) {
      if (!is_sync) start(fd_, *block);
      started.push_back(block);
    } else if (!started.empty()) {
      GrantedRequests::Entry& oldest = *started.front();
      if (const Result<> ended = wait_for(fd_, oldest); !ended) done = ended;
      device.finish(oldest, done ? oldest.outcome : Outcome::kFailed);
      started.pop_front();
      --left;
    } else {
      // From the end, or a later block could get its turn meanwhile and then be written twice.
      for (GrantedRequests::Entry& each : blocks | std::views::reverse) {
        if (!device.withdraw(each)) continue;
        end = each.offset;
        --left;
      }
    }
  }
  written_back_ = end;
  if (!stop_.stop_requested()) return done;
  return fail(std::errc::operation_canceled, "the server is stopping");
}

}  // namespace nrs::server
