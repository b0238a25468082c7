#pragma once

#include <cassert>
#include <list>
#include <string_view>

#include "server/src/disk/read_ahead.hpp"
#include "server/src/files/copy_limiter.hpp"
#include "server/src/files/issue_queue.hpp"
#include "server/src/files/splice_guard.hpp"
#include "server/src/files/stall_monitor.hpp"

namespace nrs::server {

/// What the read pipelines of one loop share.
struct ReadResources {
  IoResources& io;
  CopyLimiter copy_limiter{io.loop};
  StallMonitor stalls{io.loop};
  io::SocketDiagnostics sockets{};
  ObjectPool<ReadRequest> requests{};
  /// For one call of a ReadSink at a time.
  std::vector<ReadData> batch{};
};

/// The reads of one connection.
///
/// A request is cut into chunks only as fast as the connection's memory credit and its class's
/// limit allow, and chunks go to the ReadSink only as fast as the socket takes them. Requests take
/// turns at both steps.
class ReadPipeline final : CopyLimiter::Copier, io::NonMovable {
 public:
  /// `on_change` is deferred when advance() has work to do.
  ReadPipeline(ReadResources& resources, ReadAhead& read_ahead, IoTrace& trace,
               SlowRequestMonitor& slow_requests, io::Stream& stream, ReadSink& sink,
               io::DeferredCall& on_change);
  ~ReadPipeline() { assert(all_answered() && small_.claimed == 0 && bulk_.claimed == 0); }

  /// It takes the files out of `ranges`, of which there is at least one. After an error, the sink
  /// hears nothing of the read.
  Result<> add(std::uint16_t id, ReadKind kind, std::span<FileRange> ranges);
  /// Whether a read of `length` bytes could have spliced data.
  bool may_splice(OpenFile& file, std::uint64_t length);
  void advance();
  /// Drops all requests, and withdraws their chunks from the scheduler.
  void abandon();

  void on_reconfigured();

  [[nodiscard]] bool full() const {
    return count_ + guard_.size() >= (io_.memory.is_scarce() ? kReadsIfScarce : kMaxReads);
  }
  [[nodiscard]] bool full_of_ranges() const {
    return ranges_ >= (io_.memory.is_scarce() ? kReadsIfScarce : kMaxRanges);
  }
  [[nodiscard]] std::uint64_t bytes_read() const { return bytes_read_; }
  [[nodiscard]] bool all_answered() const { return count_ + guard_.size() == 0; }

 private:
  friend struct ReadRequest;

  /// What all queues of small reads, or all others, have together.
  struct Group {
    io::List<ReadRequest, Deliverable> deliverable;
    std::size_t claimed = 0;
  };

  Group& group_of(const IssueQueue& queue) { return queue.kind.is_small ? small_ : bulk_; }

  [[nodiscard]] Result<> check(std::span<const FileRange> ranges) const;
  IssueQueue& choose_queue(const ReadRequest& request);
  std::uint64_t splice_end_of(const ReadRequest& request);

  [[nodiscard]] bool has_work() const override;
  std::size_t start_work() override;
  [[nodiscard]] bool can_issue(const IssueQueue& queue) const;
  std::size_t issue_chunk(ReadRequest& request);
  bool accept_at_device(ReadRequest& request, const OpenFile& file);
  void count_issued(ReadRequest& request, const ReadChunk& chunk, bool is_from_device);

  // read_memory.cpp
  bool may_take_buffer(std::uint32_t size);
  bool has_room_for(const ReadRequest& request, const ReadChunk& chunk);
  [[nodiscard]] bool is_next_in_queue(const ReadRequest& request, const ReadChunk& chunk) const;
  void on_parked();
  void cut_to_fit(ReadRequest& request, ReadChunk& chunk);
  [[nodiscard]] bool holds_data() const;
  void resume_parked();

  // read_delivery.cpp
  void deliver();
  void deliver_next(ReadRequest& request);
  bool send_chunk(ReadRequest& request);
  bool send_ranges(ReadRequest& request);

  void on_fetched(ReadRequest& request, ReadChunk& chunk);
  void requeue(ReadRequest& request);

  void end(ReadRequest& request);
  void release(ReadRequest& request, ReadChunk& chunk);
  void release_if_spent(ReadRequest& request);

  ReadResources& shared_;
  IoResources& io_ = shared_.io;
  ReadAhead& read_ahead_;
  IoTrace& trace_;
  SlowRequestMonitor& slow_requests_;
  io::Stream& stream_;
  ReadSink& sink_;
  io::DeferredCall& on_change_;
  SpliceGuard guard_{io_.loop, shared_.sockets, stream_, sink_, on_change_};
  StallMonitor::WatchedClient watched_{shared_.stalls, stream_, [this] { return holds_data(); }};
  io::List<ReadRequest> requests_;
  std::size_t count_ = 0;
  std::size_t ranges_ = 0;
  std::uint64_t bytes_read_ = 0;
  std::list<IssueQueue> queues_;
  Group small_;
  Group bulk_;

  bool has_parked_ = false;
  bool lacks_buffer_ = false;  // until the next advance()

  io::Timer retry_{[this] { io_.loop.defer(on_change_); }};
};

}  // namespace nrs::server
