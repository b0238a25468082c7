#pragma once

#include <atomic>
#include <mutex>
#include <vector>

#include <nrs/scheduler.hpp>

#include "server/src/qos/file_qos.hpp"

namespace nrs::server {

using Outcome = Scheduler::Outcome;

/// A request, and how to tell its owner that its turn at the device has come.
struct DeviceRequest : Request, io::ListHook<DeviceRequest> {
  /// Called on any thread.
  virtual void notify() = 0;

  void charge_to(const FileQos& qos) {
    class_id = qos.class_id;
    tenant = qos.tenant;
    weight = qos.weight;
    account = qos.account.get();
  }

  /// It may be null, and must outlive the request's turn.
  Account* account = nullptr;
  /// For Device::exchange().
  Outcome ended_as = Outcome::kDone;

 protected:
  ~DeviceRequest() = default;

 private:
  friend class Device;
  DeviceRequest* next_to_notify_ = nullptr;
};

/// A request that does its I/O on a loop.
struct LoopRequest : DeviceRequest {
  LoopRequest(io::Loop& home, std::function<void()> start)
      : loop(home), on_turn(std::move(start)) {}
  virtual ~LoopRequest() = default;

  void notify() final { loop.post(on_turn); }

  io::Loop& loop;
  io::DeferredCall on_turn;
};

/// The one scheduler of a device, which all loops share.
class Device : io::NonMovable {
 public:
  using Requests = io::List<DeviceRequest, DeviceRequest>;

  struct ClassQueue {
    std::uint16_t class_id = 0;
    std::size_t queued = 0;
    Duration wait{};
  };

  struct QueueEstimate {
    std::size_t queued_in_class = 0;
    /// The tenant has at least an equal part of those.
    bool is_heavy = true;
    Duration expected_wait{};
  };

  struct Report {
    const Device* device = nullptr;
    DeviceProfile profile;
    /// For all of the backlog, and for the class that is best off.
    Duration expected_wait{};
    Duration least_wait{};
    std::vector<ClassStats> classes;
    std::size_t in_flight = 0;
    std::size_t stalled = 0;
    /// With any request in flight, since the start.
    Duration busy{};
  };

  /// Counts a sequential reader or a writer, for as long as it lives.
  class StreamCount : io::NonMovable {
   public:
    StreamCount(Device& device, Direction direction) : count_(device.of(direction).streams) {
      ++count_;
    }
    ~StreamCount() { --count_; }

   private:
    std::atomic<std::size_t>& count_;
  };

  /// `timer_loop` wakes a policy that asks to be called later; it must run as long as any loop.
  Device(const Options& options, const std::optional<DeviceProfile>& profile, io::Loop& timer_loop);

  /// `options` must have been validated.
  void reconfigure(const Options& options, const std::optional<DeviceProfile>& profile);

  void submit(DeviceRequest& request);
  /// submit() in two steps, so that adjacent requests are merged even if the device is idle.
  void enqueue(DeviceRequest& request);
  void dispatch();
  /// False if it is too late: the request's turn has come, and it is notified.
  bool withdraw(DeviceRequest& request);
  /// For every request whose turn came.
  void finish(DeviceRequest& request, Outcome outcome);
  /// Under one lock: finish() for each of `finished`, and submit() for each of `arrived`, which it
  /// empties. It fills in `queues`, and gives the time at which they were so.
  Time exchange(Requests& finished, Requests& arrived, std::span<ClassQueue> queues);

  [[nodiscard]] QueueEstimate estimate(std::uint16_t class_id, std::uint64_t tenant) const;
  /// Whether the tenant has at most half of an equal part of the queue, and so is served promptly.
  [[nodiscard]] bool is_light(std::uint64_t tenant) const;
  [[nodiscard]] bool is_idle() const;
  [[nodiscard]] Report report() const;

  [[nodiscard]] std::size_t streams() const { return readers_.streams + writers_.streams; }
  /// How many bytes to read ahead of one reader. See queue_depth_for().
  [[nodiscard]] std::size_t read_ahead_limit() const;
  /// How many bytes of one writer may wait in the page cache.
  [[nodiscard]] std::size_t write_behind_limit() const;

  // From the kernel's settings, which DeviceTable keeps up to date.

  /// What all writers may leave in the page cache, before the kernel writes it back by itself.
  std::atomic<std::size_t> dirty_budget = 0;
  /// The kernel would fetch a long read page by page, unless it is asked to prefetch it.
  std::atomic<bool> needs_prefetch = false;

 private:
  struct Streams {
    std::atomic<std::size_t> streams = 0;
    std::atomic<std::size_t> depth = 0;
  };

  Streams& of(Direction direction) { return direction == Direction::kRead ? readers_ : writers_; }
  void adopt(const Options& options);
  void update_depth(Direction direction);
  void dispatch_and_unlock(std::unique_lock<std::mutex>& lock, Time now);
  [[nodiscard]] ClassQueue queue_of(std::uint16_t class_id, Time now) const;
  void set_alarm();
  void on_alarm();

  mutable std::mutex mutex_;
  Scheduler scheduler_;
  std::vector<bool> is_fair_;  // by class: whether its policy tells users apart
  Streams readers_;
  Streams writers_;
  std::atomic<std::size_t> max_extents_ = 0;
  Duration busy_{};
  std::optional<Time> busy_since_;

  io::Loop& timer_loop_;
  Time alarm_at_ = Time::max();
  bool alarm_change_posted_ = false;
  io::DeferredCall alarm_change_{[this] { set_alarm(); }};
  io::Timer alarm_{[this] { on_alarm(); }};
};

}  // namespace nrs::server
