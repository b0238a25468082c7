#pragma once

#include <mutex>

#include <nrs/scheduler.hpp>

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
  /// `timekeeper` wakes a policy that asks to be called later; it must run as long as any loop.
  Device(const PolicyConfig& policy, const DeviceProfile& profile, const PolicyRegistry& registry,
         io::Loop& timekeeper);

  void submit(DeviceRequest& request);
  /// False if it is too late: the request's turn has come, or its job is on the way.
  bool withdraw(DeviceRequest& request);
  /// For every request whose turn came.
  void finish(DeviceRequest& request);

 private:
  void dispatch(Time now);
  void set_alarm();
  void on_alarm();

  std::mutex mutex_;
  Scheduler scheduler_;

  io::Loop& timekeeper_;
  Time alarm_at_ = Time::max();
  bool alarm_change_posted_ = false;
  io::Job alarm_change_{[this] { set_alarm(); }};
  io::Timer alarm_{[this] { on_alarm(); }};
};

}  // namespace nrs::server
