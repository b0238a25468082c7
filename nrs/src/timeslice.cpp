// Time slices: an epoch of device time is divided among classes by share, and a policy of its own
// orders the requests of each class.
//
// A class keeps the device until its slice is spent or it has nothing to give. The epoch ends when
// no class with work has time left, so an idle class's time goes to the others. The request that
// ends a slice usually overruns it; the excess is taken from the class's next slice.

#include <algorithm>
#include <bit>
#include <set>
#include <stdexcept>

#include <fmt/core.h>

#include "nrs/src/policies.hpp"

namespace nrs {
namespace {

using namespace std::chrono_literals;

using ClassSet = std::uint64_t;  // a bit for each class
constexpr std::size_t kMaxClasses = 64;
constexpr std::uint32_t kMaxShare = 1'000'000;

constexpr ClassSet only(std::size_t index) { return ClassSet{1} << index; }

struct Class {
  std::unique_ptr<Policy> policy;
  Duration slice;
  Duration time_left;
  std::size_t queued = 0;
};

class Timeslice final : public Policy {
 public:
  Timeslice(const PolicyContext& context, const std::vector<ClassConfig>& classes)
      : device_(context.device) {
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
    ++classes_[index].queued;
    backlogged_ |= only(index);
  }

  Decision next(Time now) override {
    Decision none;
    // An inner policy may decline for now; its class then counts as idle.
    for (ClassSet candidates = backlogged_; candidates != 0; candidates &= ~only(current_)) {
      if ((candidates & funded_) == 0) start_epoch(candidates);
      current_ = first_from_current(candidates & funded_);
      const Decision decision = classes_[current_].policy->next(now);
      if (decision.request != nullptr) {
        charge(*decision.request);
        return decision;
      }
      none.retry_at = std::min(none.retry_at, decision.retry_at);
    }
    return none;
  }

  void cancel(Request& request) override {
    const std::size_t index = index_of(request);
    classes_[index].policy->cancel(request);
    count_departure(index);
  }

  void complete(Request& request, Time now) override {
    classes_[index_of(request)].policy->complete(request, now);
  }

 private:
  [[nodiscard]] std::size_t index_of(const Request& request) const {
    return request.class_id < classes_.size() ? request.class_id : 0;
  }

  [[nodiscard]] std::size_t first_from_current(ClassSet set) const {
    const int distance = std::countr_zero(std::rotr(set, static_cast<int>(current_)));
    return (current_ + static_cast<std::size_t>(distance)) % kMaxClasses;
  }

  // An overrun can be longer than a slice, so this skips the epochs in which nobody could run.
  void start_epoch(ClassSet candidates) {
    Duration::rep epochs = Duration::max().count();
    for (std::size_t i = 0; i < classes_.size(); ++i) {
      if ((candidates & only(i)) == 0) continue;
      epochs = std::min(epochs, 1 - classes_[i].time_left / classes_[i].slice);
    }
    for (std::size_t i = 0; i < classes_.size(); ++i) {
      Class& each = classes_[i];
      const bool repaid = epochs > 1 - each.time_left / each.slice;
      each.time_left = repaid ? each.slice : each.time_left + each.slice * epochs;
      each.time_left = std::min(each.time_left, each.slice);
      if (each.time_left > 0s) funded_ |= only(i);
    }
    current_ = (current_ + 1) % classes_.size();
  }

  void charge(const Request& request) {
    Class& served = classes_[current_];
    served.time_left -= device_.cost(request);
    if (served.time_left <= 0s) funded_ &= ~only(current_);
    count_departure(current_);
  }

  void count_departure(std::size_t index) {
    if (--classes_[index].queued == 0) backlogged_ &= ~only(index);
  }

  const DeviceModel& device_;
  std::vector<Class> classes_;
  ClassSet backlogged_ = 0;  // has requests queued
  ClassSet funded_ = 0;      // has time left in this epoch
  std::size_t current_ = 0;
};

void validate(const PolicyConfig& config) {
  if (config.epoch < 1ms || config.epoch > 1h) {
    throw std::invalid_argument("the epoch must be between 1 ms and 1 h");
  }
  if (config.classes.size() > kMaxClasses) {
    throw std::invalid_argument(fmt::format("there can be {} classes at most", kMaxClasses));
  }
  std::set<std::string> names;
  for (const ClassConfig& each : config.classes) {
    const auto refuse = [&](std::string_view why) {
      throw std::invalid_argument(fmt::format("class '{}' {}", each.name, why));
    };
    if (!names.insert(each.name).second) refuse("is listed twice");
    if (each.share == 0 || each.share > kMaxShare) refuse("needs a share from 1 to 1000000");
    if (each.policy == config.name) refuse("cannot have time slices within its time slice");
  }
}

}  // namespace

std::unique_ptr<Policy> make_timeslice(const PolicyContext& context) {
  validate(context.config);
  const std::vector<ClassConfig> single{{"default"}};
  return std::make_unique<Timeslice>(
      context, context.config.classes.empty() ? single : context.config.classes);
}

}  // namespace nrs
