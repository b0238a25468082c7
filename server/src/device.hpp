#pragma once

#include <atomic>
#include <mutex>
#include <vector>

#include <nrs/scheduler.hpp>
#include <nrs/server/server.hpp>

#include "io/src/loop.hpp"

namespace nrs::server {

/// A request, and how to tell its owner that its turn at the device has come.
struct DeviceRequest : Request {
  DeviceRequest(io::Loop& home, std::function<void()> start)
      : loop(home), on_turn(std::move(start)) {}

  io::Loop& loop;
  io::Job on_turn;
};

/// The one scheduler of a device, which all loops share. Each request does its I/O on its own loop.
class Device : io::Pinned {
 public:
  struct Outlook {
    std::size_t queued_in_class = 0;
    Duration expected_wait{};
  };

  struct Report {
    DeviceProfile profile;
    Duration expected_wait{};
    std::vector<ClassStats> classes;
    std::size_t in_flight = 0;
    /// With any request in flight, since the start.
    Duration busy{};
  };

  /// `timekeeper` wakes a policy that asks to be called later; it must run as long as any loop.
  Device(const Options& options, io::Loop& timekeeper);

  /// `options` must have been validated.
  void reconfigure(const Options& options);

  void submit(DeviceRequest& request);
  /// False if it is too late: the request's turn has come, or its job is on the way.
  bool withdraw(DeviceRequest& request);
  /// For every request whose turn came.
  void finish(DeviceRequest& request);

  [[nodiscard]] Outlook outlook(std::uint16_t class_id) const;
  [[nodiscard]] bool is_idle() const;
  [[nodiscard]] Report report() const;
  /// See efficient_run_of().
  [[nodiscard]] std::size_t efficient_run() const {
    return efficient_run_.load(std::memory_order_relaxed);
  }

 private:
  void dispatch(Time now);
  void set_alarm();
  void on_alarm();

  mutable std::mutex mutex_;
  Scheduler scheduler_;
  std::atomic<std::size_t> efficient_run_ = 0;
  Duration busy_{};
  std::optional<Time> busy_since_;

  io::Loop& timekeeper_;
  Time alarm_at_ = Time::max();
  bool alarm_change_posted_ = false;
  io::Job alarm_change_{[this] { set_alarm(); }};
  io::Timer alarm_{[this] { on_alarm(); }};
};

}  // namespace nrs::server
