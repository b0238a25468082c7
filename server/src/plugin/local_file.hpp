#pragma once

#include "server/src/plugin/blocking_file.hpp"

namespace nrs::server {

/// A BlockingFile that has a descriptor, and so gets all that a file of nrsd does. A read that the
/// page cache can answer is made on the calling thread. Any other is made by an event loop, with
/// read-ahead. A write is the daemon's own, and the loop then has it written back in turn.
///
/// Whenever a read of its own fails, the daemon's call is made after all, and gives the result.
class LocalFile final : public BlockingFile {
 public:
  /// `file` is on the loop of `resources`. `on_closed` runs there when all its I/O has ended.
  LocalFile(Setup setup, IoResources& resources, std::shared_ptr<ScheduledFile> file,
            std::function<void()> on_closed);

  ssize_t read(std::span<const ReadSegment> segments, const Call& call) override;
  ssize_t write(std::span<const ByteRange> ranges, const Call& call) override;
  ssize_t sync(const Call& call) override;
  /// It returns at once; what has been written goes on to the device.
  void close() override;
  [[nodiscard]] bool reads_ahead() const override { return true; }

 private:
  class OnLoop;

  std::optional<std::size_t> read_from_cache(std::span<const ReadSegment> segments);
  std::optional<std::size_t> read_on_loop(std::span<const ReadSegment> segments);

  io::Loop& loop_;
  /// Off the loop, only what is constant or atomic in it is used, and its preallocation.
  std::shared_ptr<ScheduledFile> file_;
  OnLoop* on_loop_;  // it destroys itself after close()
  std::mutex mutex_;
  CacheHitHistory cache_hits_ = file_->cache_hits;
  bool is_reading_ahead_ = false;
};

}  // namespace nrs::server
