// The order that each policy promises, written for plainness: vectors and linear searches.
#pragma once

#include <algorithm>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include <nrs/policy.hpp>

namespace nrs::test {

using namespace std::chrono_literals;
using Place = std::pair<std::uint64_t, std::uint64_t>;  // object, offset

inline Place start_of(const Request* request) { return {request->object, request->offset}; }
inline Place end_of(const Request* request) {
  return {request->object, request->offset + std::max(request->length, 1U)};
}

/// The lowest request at or past `head`, or else the lowest of all; the oldest among equals.
inline Request* sweep(const std::vector<Request*>& requests, Place head) {
  return *std::ranges::min_element(requests, {}, [&](const Request* request) {
    return std::pair(start_of(request) < head, start_of(request));
  });
}

class FcfsModel : public Policy {
 public:
  explicit FcfsModel(const PolicyContext& /*context*/) {}
  void enqueue(Request& request, Time /*now*/) override { held_.push_back(&request); }
  void cancel(Request& request) override { std::erase(held_, &request); }
  Decision next(Time /*now*/) override { return take(held_.front()); }
  Request* next_merged(const Request& last, Time now) override {
    return !held_.empty() && front()->continues(last) ? next(now).request : nullptr;
  }

 protected:
  virtual Request* front() { return held_.front(); }

  Decision take(Request* request) {
    cancel(*request);
    return {request};
  }

  std::vector<Request*> held_;  // in arrival order
};

class GreedyModel : public FcfsModel {
 public:
  using FcfsModel::FcfsModel;

  Decision next(Time /*now*/) override {
    Request* request = front();
    head_ = end_of(request);
    return take(request);
  }

 private:
  Request* front() override { return sweep(held_, head_); }

  Place head_;
};

class FrrModel : public FcfsModel {
 public:
  explicit FrrModel(const PolicyContext& context)
      : FcfsModel(context), config_(context.config), device_(context.device) {}

  void enqueue(Request& request, Time now) override {
    FcfsModel::enqueue(request, now);
    const auto queue = queue_of(&request);
    (queue == turns_.end() ? turns_.emplace_back() : *queue).requests.push_back(&request);
    overdue_at_[&request] = now + config_.deadline_slack;
    for (const Request* each : held_) overdue_at_[&request] += cost_alone(each);
  }

  void cancel(Request& request) override {
    FcfsModel::cancel(request);
    const auto queue = queue_of(&request);
    std::erase(queue->requests, &request);
    if (queue->requests.empty()) turns_.erase(queue);
  }

  Decision next(Time now) override {
    Request* limited = *std::ranges::min_element(
        held_, {}, [&](const Request* request) { return latest_start(request); });
    if (!paused_ && latest_start(limited) <= now + 3 * device_.active_cost()) {
      debt_ += device_.cost(*limited);
      paused_ = debt_ >= config_.quantum;
      if (now >= hold_ends_) urgent_.clear();
      if (urgent_.empty()) hold_ends_ = now + 250ms;
      return take(urgent_.emplace_back(limited));
    }
    if (!urgent_.empty() && now < hold_ends_ && device_.active() > 1) return {};

    Request* chosen = front();
    if (!turns_.front().rescue && overdue_at_[held_.front()] <= now &&
        queue_of(held_.front())->began < held_.front()->arrival()) {
      chosen = held_.front();
      std::rotate(turns_.begin(), queue_of(chosen), queue_of(chosen) + 1);
      turns_.front().used.reset();
      turns_.front().rescue = true;
    }
    if (Queue& queue = turns_.front(); !queue.used) {
      if (queue.requests[0]->arrival() <= queue.began) chosen = queue.requests[0];
      queue.began = now;
      queue.used = 0s;
    }
    charge_turn(chosen);
    return take(chosen);
  }

  Request* next_merged(const Request& last, Time /*now*/) override {
    if (held_.empty() || !turns_.front().used || !front()->continues(last)) return nullptr;
    Request* chosen = front();
    charge_turn(chosen);
    return take(chosen).request;
  }

  void complete(Request& request, Time /*now*/) override { std::erase(urgent_, &request); }

 private:
  struct Queue {
    std::vector<Request*> requests;
    Place head;
    std::optional<Duration> used;  // of a turn that has begun
    Time began = Time::min();
    bool rescue = false;
  };

  Request* front() override { return sweep(turns_.front().requests, turns_.front().head); }

  std::vector<Queue>::iterator queue_of(const Request* request) {
    return std::ranges::find_if(turns_, [&](const Queue& queue) {
      return queue.requests[0]->object == request->object &&
             queue.requests[0]->direction == request->direction;
    });
  }

  [[nodiscard]] Duration cost_alone(const Request* request) const {
    return device_.seek_cost() + device_.transfer_cost(request->length);
  }

  [[nodiscard]] Time latest_start(const Request* request) const {
    if (request->service_limit == 0s) return Time::max();
    return request->arrival() + request->service_limit * 4 / 5 - cost_alone(request);
  }

  void charge_turn(const Request* request) {
    debt_ = std::max<Duration>(0s, debt_ - device_.cost(*request));
    paused_ = paused_ && debt_ > 0s;
    Queue& queue = turns_.front();
    queue.head = end_of(request);
    *queue.used += device_.cost(*request);
    if (queue.used < config_.quantum) return;
    queue.used.reset();
    queue.rescue = false;
    std::ranges::rotate(turns_, turns_.begin() + 1);
  }

  PolicyConfig config_;
  const DeviceModel& device_;
  std::vector<Queue> turns_;
  std::map<const Request*, Time> overdue_at_;
  Duration debt_{};
  bool paused_ = false;
  std::vector<Request*> urgent_;  // in flight
  Time hold_ends_ = Time::min();
};

class TimesliceModel : public Policy {
 public:
  /// The shares must add up to 16, so that slices are exact.
  explicit TimesliceModel(const PolicyContext& context) : device_(context.device) {
    for (const ClassConfig& each : context.config.classes) {
      PolicyConfig inner = context.config;
      inner.name = each.policy;
      const Duration slice = context.config.epoch * each.share / 16;
      classes_.push_back({context.registry.make(inner, device_), slice, slice});
    }
    last_home_ = classes_.data();
  }

  void enqueue(Request& request, Time now) override {
    Class& home = class_of(request);
    home.policy->enqueue(request, now);
    if (std::exchange(last_home_, &home) != &home) contended_ = now;
    if (home.queued++ > 0) return;
    const bool in_time = now <= home.finished + device_.seek_cost();
    if (&home == &classes_[current_] && home.in_flight == 0 && in_time) {
      home.left -= now - home.finished;
    }
    home.quick = in_time || home.in_flight > 0;
    if (home.left > 0s) current_ = static_cast<std::size_t>(&home - classes_.data());
  }

  void cancel(Request& request) override {
    class_of(request).policy->cancel(request);
    --class_of(request).queued;
  }

  Decision next(Time now) override {
    const Class& owner = classes_[current_];
    const bool awaited = is_at_device(owner) || now < owner.finished + device_.seek_cost();
    if (owner.queued == 0 && owner.left > 0s && owner.quick && awaited) return {};
    const bool is_deep = device_.active() > 1 && device_.active_cost() >= device_.window();
    if (is_deep && now < contended_ + 5s) return {};

    std::vector<const Class*> declined;
    const auto wants = [&](const Class& each) {
      return each.queued > 0 && std::ranges::count(declined, &each) == 0;
    };
    const auto can_run = [&](const Class& each) { return wants(each) && each.left > 0s; };
    while (std::ranges::any_of(classes_, wants)) {
      if (std::ranges::none_of(classes_, can_run)) advance();
      while (std::ranges::none_of(classes_, can_run)) {
        for (Class& each : classes_) each.left = std::min(each.slice, each.left + each.slice);
      }
      while (!can_run(classes_[current_])) advance();
      if (Request* request = charge(classes_[current_].policy->next(now).request)) return {request};
      if (is_at_device(classes_[current_])) break;
      declined.push_back(&classes_[current_]);
    }
    return {};
  }

  Request* next_merged(const Request& last, Time now) override {
    const Class& owner = classes_[current_];
    return owner.left > 0s ? charge(owner.policy->next_merged(last, now)) : nullptr;
  }

  void complete(Request& request, Time now) override {
    class_of(request).policy->complete(request, now);
    class_of(request).finished = now;
    --class_of(request).in_flight;
  }

 private:
  struct Class {
    std::unique_ptr<Policy> policy;
    Duration slice;
    Duration left;
    int queued = 0;
    std::size_t in_flight = 0;
    Time finished = Time::min();
    bool quick = false;
  };

  [[nodiscard]] bool is_at_device(const Class& each) const {
    return each.in_flight > device_.stalled() && device_.active() > 0;
  }

  Request* charge(Request* request) {
    if (request == nullptr) return nullptr;
    classes_[current_].left -= device_.cost(*request);
    --classes_[current_].queued;
    ++classes_[current_].in_flight;
    return request;
  }

  void advance() { current_ = (current_ + 1) % classes_.size(); }
  Class& class_of(const Request& request) {
    return classes_[request.class_id < classes_.size() ? request.class_id : 0];
  }

  const DeviceModel& device_;
  std::vector<Class> classes_;
  std::size_t current_ = 0;
  const Class* last_home_ = nullptr;
  Time contended_ = Time::min();
};

}  // namespace nrs::test
