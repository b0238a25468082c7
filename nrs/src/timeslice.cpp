// Time slices: an epoch of device time is divided among classes by share, and a policy of its own
// orders the requests of each class.
//
// A class keeps the device until its slice is spent or it has nothing to give. The epoch ends when
// no class with work has time left, so an idle class's time goes to the others. The request that
// ends a slice usually overruns it; the excess is taken from the class's next slice.
// With strict slices an epoch also lasts its length in real time, and the device may stand idle.
//
// A class with one request at a time is empty after each, and must not lose its slice for that. So
// a class that has time left takes the device back when its work returns. On a single head, where
// every such switch costs two seeks, the device also waits briefly for a class that usually returns
// at once, at that class's expense. An array waits only while that class has a request for each
// unit.
//
// What a class leaves in flight delays the next class, so while classes compete, none gets the deep
// queue that short requests otherwise have.

#include <algorithm>
#include <bit>
#include <limits>
#include <stdexcept>
#include <utility>

#include <fmt/core.h>

#include "nrs/src/classes.hpp"
#include "nrs/src/policies.hpp"

namespace nrs {
namespace {

using namespace std::chrono_literals;

using ClassSet = std::uint64_t;  // a bit for each class
static_assert(kMaxClasses == std::numeric_limits<ClassSet>::digits);

// Keeps the length of a strict wait far from overflow.
constexpr Duration::rep kMaxEpochsIdle = 100'000;

// Classes compete for this long after requests of two have arrived in a row.
constexpr Duration kContentionMemory = 5s;

constexpr ClassSet only(std::size_t index) { return ClassSet{1} << index; }

struct Class {
  std::unique_ptr<Policy> policy;
  Duration slice;
  Duration time_left;
  std::size_t queued = 0;
  std::size_t in_flight = 0;
  Time finished_at = Time::min();
  bool returns_at_once = false;
};

class Timeslice final : public Policy {
 public:
  explicit Timeslice(const PolicyContext& context)
      : device_(context.device), real_epoch_(context.config.strict ? context.config.epoch : 0s) {
    const std::vector<ClassConfig> classes = classes_of(context.config);
    double total = 0;
    for (const ClassConfig& config : classes) total += config.share;
    for (const ClassConfig& config : classes) {
      PolicyConfig inner = context.config;
      inner.name = config.policy;
      const auto slice = std::chrono::ceil<Duration>(context.config.epoch * (config.share / total));
      funded_ |= only(classes_.size());
      classes_.push_back({context.registry.make(inner, device_), slice, slice});
    }
  }

  void enqueue(Request& request, Time now) override {
    const std::size_t index = index_of(request);
    classes_[index].policy->enqueue(request, now);
    if (std::exchange(last_arrival_, index) != index) contended_until_ = now + kContentionMemory;
    if (classes_[index].queued++ == 0) welcome_back(index, now);
  }

  Decision next(Time now) override {
    if (epoch_began_ == Time::min()) epoch_began_ = now;
    if (const Class& owner = classes_[current_]; is_worth_waiting_for(owner)) {
      if (is_at_device(owner)) return {};
      if (now < patience_ends(owner)) return {.retry_at = patience_ends(owner)};
    }
    if (now < contended_until_ && device_.active() > 1 &&
        device_.active_cost() >= device_.window()) {
      return {};
    }
    Decision none;
    // An inner policy may decline for now; its class then counts as idle.
    for (ClassSet candidates = backlogged_; candidates != 0; candidates &= ~only(current_)) {
      if ((candidates & funded_) == 0) {
        const Time starts = start_epoch(candidates, now);
        if (starts > now) return {.retry_at = std::min(none.retry_at, starts)};
      }
      current_ = first_from_current(candidates & funded_);
      const Decision decision = classes_[current_].policy->next(now);
      if (decision.request != nullptr) {
        charge(*decision.request);
        return decision;
      }
      none.retry_at = std::min(none.retry_at, decision.retry_at);
      // It is holding back for a request of its own, which another class would get in the way of.
      if (is_at_device(classes_[current_]) && is_rotating(device_)) break;
    }
    return none;
  }

  Request* next_merged(const Request& last, Time now) override {
    if ((backlogged_ & funded_ & only(current_)) == 0) return nullptr;
    Request* request = classes_[current_].policy->next_merged(last, now);
    if (request != nullptr) charge(*request);
    return request;
  }

  void cancel(Request& request) override {
    const std::size_t index = index_of(request);
    classes_[index].policy->cancel(request);
    count_departure(index);
  }

  void complete(Request& request, Time now) override {
    Class& served = classes_[index_of(request)];
    --served.in_flight;
    served.finished_at = now;
    served.policy->complete(request, now);
  }

  void correct_cost(const Request& request, Duration excess) override {
    const std::size_t index = index_of(request);
    Class& served = classes_[index];
    served.time_left = std::min(served.time_left - excess, served.slice);
    funded_ = served.time_left > 0s ? funded_ | only(index) : funded_ & ~only(index);
    served.policy->correct_cost(request, excess);
  }

 private:
  [[nodiscard]] std::size_t index_of(const Request& request) const {
    return request.class_id < classes_.size() ? request.class_id : 0;
  }

  [[nodiscard]] std::size_t first_from_current(ClassSet set) const {
    const int distance = std::countr_zero(std::rotr(set, static_cast<int>(current_)));
    return (current_ + static_cast<std::size_t>(distance)) % kMaxClasses;
  }

  // A merge counts as one where it stalls, and here as several.
  [[nodiscard]] bool is_at_device(const Class& each) const {
    return each.in_flight > device_.stalled() && device_.active() > 0;
  }

  // Waiting any longer would cost more than the seek that it may save.
  [[nodiscard]] Time patience_ends(const Class& idle) const {
    return idle.finished_at + device_.seek_cost();
  }

  [[nodiscard]] bool is_worth_waiting_for(const Class& owner) const {
    return owner.queued == 0 && owner.returns_at_once && owner.time_left > 0s &&
           (is_single_head(device_) ||
            owner.in_flight > device_.profile().parallelism + device_.stalled());
  }

  void welcome_back(std::size_t index, Time now) {
    Class& returning = classes_[index];
    const bool in_time = now <= patience_ends(returning);
    if (index == current_ && returning.in_flight == 0 && in_time) {
      spend(now - returning.finished_at);
    }
    returning.returns_at_once = returning.in_flight > 0 || in_time;
    backlogged_ |= only(index);
    if (returning.time_left > 0s) current_ = index;
  }

  // An overrun can be longer than a slice, so this skips the epochs in which nobody could run.
  // Returns when the epoch starts; if that is later than now, nothing has changed.
  Time start_epoch(ClassSet candidates, Time now) {
    Duration::rep epochs = Duration::max().count();
    for (std::size_t i = 0; i < classes_.size(); ++i) {
      if ((candidates & only(i)) == 0) continue;
      epochs = std::min(epochs, 1 - classes_[i].time_left / classes_[i].slice);
    }
    const Time starts = epoch_began_ + real_epoch_ * std::min(epochs, kMaxEpochsIdle);
    if (starts > now) return starts;
    // Being asked a little late does not stretch the epoch.
    epoch_began_ = now - starts < real_epoch_ ? starts : now;

    for (std::size_t i = 0; i < classes_.size(); ++i) {
      Class& each = classes_[i];
      const bool repaid = epochs > 1 - each.time_left / each.slice;
      each.time_left = repaid ? each.slice : each.time_left + each.slice * epochs;
      each.time_left = std::min(each.time_left, each.slice);
      if (each.time_left > 0s) funded_ |= only(i);
    }
    current_ = (current_ + 1) % classes_.size();
    return starts;
  }

  void spend(Duration time) {
    classes_[current_].time_left -= time;
    if (classes_[current_].time_left <= 0s) funded_ &= ~only(current_);
  }

  void charge(const Request& request) {
    spend(device_.cost(request));
    ++classes_[current_].in_flight;
    count_departure(current_);
  }

  void count_departure(std::size_t index) {
    if (--classes_[index].queued == 0) backlogged_ &= ~only(index);
  }

  const DeviceModel& device_;
  const Duration real_epoch_;  // zero unless strict
  Time epoch_began_ = Time::min();
  std::vector<Class> classes_;
  ClassSet backlogged_ = 0;  // has requests queued
  ClassSet funded_ = 0;      // has time left in this epoch
  std::size_t current_ = 0;
  std::size_t last_arrival_ = 0;  // its class
  Time contended_until_ = Time::min();
};

void validate(const PolicyConfig& config) {
  if (config.epoch < 1ms || config.epoch > 1h) {
    throw std::invalid_argument("the epoch must be between 1 ms and 1 h");
  }
  for (const ClassConfig& each : config.classes) {
    if (each.policy != config.name) continue;
    throw std::invalid_argument(
        fmt::format("class '{}' cannot have time slices within its time slice", each.name));
  }
}

}  // namespace

std::unique_ptr<Policy> make_timeslice(const PolicyContext& context) {
  validate(context.config);
  return std::make_unique<Timeslice>(context);
}

}  // namespace nrs
