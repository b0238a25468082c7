#pragma once

#include "io/src/stream.hpp"
#include "server/src/base/limits.hpp"
#include "server/src/qos/loop_qos.hpp"

namespace nrs::server {

class SlowRequestMonitor;

/// A request that a client is waiting for.
struct PendingRequest : io::ListHook<SlowRequestMonitor> {
  /// The protocol's own.
  std::uint16_t id = 0;
  /// The client has been told that the answer will come later.
  bool is_announced = false;
  unsigned silent_ticks = 0;

  /// Its answer has begun, or is no longer wanted.
  void stop_watching() { io::ListHook<SlowRequestMonitor>::unlink(); }
};

/// Tells a client that a request is still being worked on, before the client would give up on it.
/// It catches the waits that no estimate foresees: a limit, a small share, a device that hangs.
class SlowRequestMonitor : io::NonMovable {
 public:
  /// Says that the answer to request `id` will follow `within` that time.
  using Announce = std::function<void(std::uint16_t id, Duration within)>;

  /// `on_change` is deferred when there is an announcement to flush.
  SlowRequestMonitor(io::Loop& loop, const LoopQos& qos, const io::Stream& stream,
                     io::DeferredCall& on_change)
      : loop_(loop), qos_(qos), stream_(stream), on_change_(on_change) {}

  /// For a client that understands announcements. Until then, it does nothing.
  void enable(Announce announce) { announce_ = std::move(announce); }

  /// It is announced within each early-reply period, until it stops being watched or is destroyed.
  void watch(PendingRequest& request) {
    if (!announce_) return;
    watched_.push_back(request);
    if (!tick_.armed()) arm();
  }
  /// Announces it at once, if `wait` is longer than that period.
  void expect(PendingRequest& request, Duration wait) {
    if (announce_ && wait > period()) announce(request, wait);
  }
  /// The period may have become shorter.
  void on_reconfigured() {
    if (tick_.armed() && period() < armed_period_) on_tick();
  }

 private:
  static constexpr unsigned kTicksInPeriod = 4;

  [[nodiscard]] Duration period() const { return qos_.options().early_reply; }

  void arm() {
    armed_period_ = period();
    loop_.arm(tick_, armed_period_ / kTicksInPeriod);
  }

  // Twice the estimate, because a client may give up when the time has passed.
  void announce(PendingRequest& request, Duration expected) {
    announce_(request.id, 2 * expected);
    request.is_announced = true;
    request.silent_ticks = 0;
    loop_.defer(on_change_);
  }

  // Announcements must not pile up for a client that takes nothing.
  void on_tick() {
    const bool has_moved = std::exchange(bytes_sent_, stream_.bytes_sent()) != stream_.bytes_sent();
    for (PendingRequest& each : watched_) {
      if (++each.silent_ticks < kTicksInPeriod) continue;
      if (stream_.backlog() < (has_moved ? kMaxBacklog : kLowBacklog)) announce(each, period());
    }
    if (!watched_.empty()) arm();
  }

  io::Loop& loop_;
  const LoopQos& qos_;
  const io::Stream& stream_;
  io::DeferredCall& on_change_;
  Announce announce_;
  io::List<PendingRequest, SlowRequestMonitor> watched_;
  std::uint64_t bytes_sent_ = 0;
  Duration armed_period_{};
  io::Timer tick_{[this] { on_tick(); }};
};

}  // namespace nrs::server
