// Each policy against its reference model, under any mix of arrivals, cancels, completions and
// changes of config.

#include <string>

#include "tests/nrs/harness.hpp"
#include "tests/nrs/models.hpp"
#include "tests/support/property.hpp"

namespace nrs::test {
namespace {

template <class Model>
std::unique_ptr<Policy> make(const PolicyContext& context) {
  return std::make_unique<Model>(context);
}

PolicyRegistry models() {
  PolicyRegistry registry;
  registry.add("model fcfs", make<FcfsModel>);
  registry.add("model greedy", make<GreedyModel>);
  registry.add("model frr", make<FrrModel>);
  registry.add("model timeslice", make<TimesliceModel>);
  return registry;
}

PolicyConfig as_model(PolicyConfig config) {
  config.name.insert(0, "model ");
  for (ClassConfig& each : config.classes) each.policy.insert(0, "model ");
  return config;
}

Duration any_milliseconds(int low, int high) { return 1ms * *between(low, high); }

PolicyConfig any_config(const std::string& name) {
  return {.name = name,
          .quantum = any_milliseconds(1, 12),
          .deadline_slack = any_milliseconds(0, 40),
          .epoch = any_milliseconds(1, 64),
          .classes = {{"a", 10, "frr"}, {"b", 5, "fcfs"}, {"c", 1, "greedy"}}};
}

Ask any_ask(std::uint64_t objects) {
  return {.object = *between<std::uint64_t>(0, objects),
          .block = *between<std::uint64_t>(0, 12),
          .direction = *between(0, 3) == 0 ? Direction::kWrite : Direction::kRead,
          .class_id = *between<std::uint16_t>(0, 3),
          .service_limit = *between(0, 4) == 0 ? any_milliseconds(1, 60) : 0ms,
          .length = *rc::gen::element(0U, kUnit / 4, kUnit, kUnit, 3 * kUnit),
          .merge_key = *between<std::uintptr_t>(0, 3) / 2};
}

/// Drives a policy and its model with the same events, and counts how each request leaves.
class Lockstep {
 public:
  explicit Lockstep(const PolicyConfig& config)
      : real_(config), model_(as_model(config), kSlowDisk, models()) {}

  void add(const Ask& ask) {
    real_.add(ask);
    model_.add(ask);
    departures_.push_back(0);
  }

  void wait(Duration time) { real_.now = model_.now = real_.now + time; }

  void reconfigure(const PolicyConfig& config) {
    real_.scheduler.reconfigure(config, kSlowDisk, real_.now);
    model_.scheduler.reconfigure(as_model(config), kSlowDisk, model_.now);
  }

  /// Returns when to ask again.
  Time dispatch() {
    const Decision decision = real_.scheduler.next(real_.now);
    const std::vector<std::size_t> ids = ids_of(decision);
    RC_ASSERT(ids == ids_of(model_.scheduler.next(model_.now)));
    if (!ids.empty()) in_flight_.push_back(ids[0]);
    for (const std::size_t id : ids) ++departures_[id];
    return decision.retry_at;
  }

  void cancel_any() {
    if (departures_.empty()) return;
    const std::size_t id = *between<std::size_t>(0, departures_.size() - 1);
    const bool cancelled = real_.scheduler.cancel(real_.requests[id]);
    RC_ASSERT(cancelled == (departures_[id] == 0));
    model_.scheduler.cancel(model_.requests[id]);
    if (cancelled) ++departures_[id];
  }

  void complete_any() {
    if (in_flight_.empty()) return;
    const std::size_t id = *rc::gen::elementOf(in_flight_);
    std::erase(in_flight_, id);
    real_.scheduler.complete(real_.requests[id], real_.now);
    model_.scheduler.complete(model_.requests[id], model_.now);
  }

  void finish() {
    while (real_.scheduler.queued() > 0 || !in_flight_.empty()) {
      const Time retry_at = dispatch();
      RC_ASSERT(!in_flight_.empty() || retry_at <= real_.now + 2ms);
      complete_any();
      wait(1ms);
    }
    RC_ASSERT(departures_ == std::vector<int>(departures_.size(), 1));
    std::size_t counted = 0;
    for (const ClassStats& row : real_.scheduler.stats()) {
      counted += row.queued + row.dispatched + row.cancelled;
    }
    RC_ASSERT(counted == departures_.size());
    RC_ASSERT(real_.scheduler.device().busy().count() == 0);
  }

 private:
  static std::vector<std::size_t> ids_of(Decision decision) {
    std::vector<std::size_t> ids;
    for (Request* each = decision.request; each != nullptr; each = each->merged()) {
      ids.push_back(static_cast<std::size_t>(static_cast<Numbered*>(each)->id));
    }
    return ids;
  }

  Harness real_;
  Harness model_;
  std::vector<int> departures_;
  std::vector<std::size_t> in_flight_;
};

void check_against_model(const std::vector<std::string>& names) {
  check_property([&] {
    Lockstep both(any_config(names[0]));
    const auto objects = *rc::gen::element<std::uint64_t>(0, 3, 100);
    for (int steps = *rc::gen::inRange(1, 300); steps > 0; --steps) {
      if (names.size() > 1 && *between(0, 20) == 0) {
        both.reconfigure(any_config(*rc::gen::elementOf(names)));
      }
      switch (*between(0, 9)) {
        case 0: both.cancel_any(); break;
        case 1: both.wait(any_milliseconds(0, 30)); break;
        case 2:
        case 3: both.dispatch(); break;
        case 4:
        case 5: both.complete_any(); break;
        default: both.add(any_ask(objects));
      }
    }
    both.finish();
  });
}

TEST_CASE("fcfs follows its model") { check_against_model({"fcfs"}); }
TEST_CASE("greedy follows its model") { check_against_model({"greedy"}); }
TEST_CASE("frr follows its model") { check_against_model({"frr"}); }
TEST_CASE("timeslice follows its model") { check_against_model({"timeslice"}); }

TEST_CASE("a change of policy loses, repeats and strands no request") {
  check_against_model({"fcfs", "greedy", "frr", "timeslice"});
}

}  // namespace
}  // namespace nrs::test
