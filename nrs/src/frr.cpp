// Per-object round robin with deadlines.
//
// Each object has a sub-queue for reads and one for writes, swept by offset. The sub-queues wait in
// a FIFO and take turns. A turn lasts one quantum of device time, so one seek is spread over many
// requests and every object gets the same share. Several readers of one object take turns too: a
// turn starts at the sub-queue's oldest request, if the turn before passed that over.
//
// Deadlines are checked first:
//
// - A request with a service limit is *urgent* once it can only just finish in time. It is served
//   alone, and the turn then goes on. A disk takes the nearest request that it holds, so the turn
//   is held back until the urgent one has ended. After a quantum of urgent work the turns get as
//   much, so a flood of urgent requests leaves the turns half the device at least.
// - Any request is *overdue* once it has waited longer than it would have in arrival order, and its
//   sub-queue has begun no turn since it came. The sub-queue then gets a whole turn, starting from
//   that request, which no other overdue request interrupts. Serving each alone would turn an
//   overloaded frr into fcfs.

#include <algorithm>
#include <stdexcept>

#include "nrs/src/elevator.hpp"
#include "nrs/src/object_table.hpp"
#include "nrs/src/policies.hpp"

namespace nrs {
namespace {

using namespace std::chrono_literals;

// A fifth of a service limit is kept in hand for the network, and for a device that is off its
// model.
constexpr int kMarginDivisor = 5;
// An urgent request that takes longer than this is not slowed by the turns.
constexpr Duration kLongestHold = 250ms;
// Keeps sums of times far from overflow.
constexpr Duration kLongestSetting = 24h;

struct SubQueue;
struct ByLimit;
struct InQueue;

struct FrrNode : TreeHook<>, TreeHook<ByLimit>, ListHook<>, ListHook<InQueue> {
  FrrNode(Request& owner, SubQueue& home) : request(owner), queue(home), position(owner.offset) {}

  [[nodiscard]] bool has_limit() const { return request.service_limit > 0s; }

  Request& request;
  SubQueue& queue;
  std::uint64_t position;
  Duration cost_alone{};
  Time overdue_at;
  Time latest_start;       // only with a limit
  std::uint64_t hold = 0;  // set once it is served as urgent
};

struct SubQueue : ObjectEntry, ListHook<> {
  Elevator<FrrNode> elevator;
  List<FrrNode, InQueue> by_age;
  Duration turn_left{};
  Time turn_began = Time::min();
};

class Frr final : public Policy {
 public:
  explicit Frr(const PolicyContext& context)
      : device_(context.device),
        fixed_quantum_(context.config.quantum),
        slack_(context.config.deadline_slack) {}

  void enqueue(Request& request, Time now) override {
    SubQueue& queue = objects_.find_or_add({request.object, request.direction});
    if (queue.elevator.empty() && &queue != awaited_) {
      turns_.push_back(queue);
      ++queue_count_;
    }
    if (&queue == awaited_) awaited_ = nullptr;
    auto& node = request.emplace_state<FrrNode>(request, queue);
    queue.elevator.insert(node);
    queue.by_age.push_back(node);
    set_deadlines(node, now);
  }

  Decision next(Time now) override {
    if (awaited_ != nullptr && (in_flight_ <= 1 + device_.stalled() || device_.active() <= 1)) {
      retire(*std::exchange(awaited_, nullptr));
    }
    if (by_age_.empty()) return {};
    if (FrrNode* urgent = find_urgent(now)) return serve_urgent(*urgent, now);
    if (urgent_in_flight_ > 0 && now < hold_ends_ && device_.active() > 1 && is_rotating(device_)) {
      return {.retry_at = hold_ends_};
    }
    if (awaited_ != nullptr) return {};
    SubQueue& queue = turns_.front();
    FrrNode* node = &queue.elevator.front();
    if (!rescuing_ && needs_rescue(by_age_.front(), now)) {
      node = &begin_rescue(now);
    } else if (queue.turn_left <= 0s) {
      node = &begin_turn(queue, now);
    }
    return {&serve_in_turn(*node)};
  }

  Request* next_merged(const Request& last, Time /*now*/) override {
    if (turns_.empty() || awaited_ != nullptr || turns_.front().turn_left <= 0s) return nullptr;
    FrrNode& node = turns_.front().elevator.front();
    return node.request.continues(last) ? &serve_in_turn(node) : nullptr;
  }

  void complete(Request& request, Time /*now*/) override {
    --in_flight_;
    if (request.state<FrrNode>().hold == hold_) --urgent_in_flight_;
  }

  void cancel(Request& request) override {
    auto& node = request.state<FrrNode>();
    node.queue.elevator.erase(node);
    forget(node);
  }

 private:
  [[nodiscard]] Duration quantum() const {
    return fixed_quantum_ > 0s ? fixed_quantum_ : device_.turn(queue_count_);
  }

  void set_deadlines(FrrNode& node, Time now) {
    const Request& request = node.request;
    const Duration transfer = device_.transfer_cost(request.length, request.direction);
    node.cost_alone = device_.start_cost(request) + transfer;
    backlog_ += node.cost_alone;
    // Only the oldest request is ever checked, which keeps the deadline list a plain FIFO.
    node.overdue_at = now + backlog_ + slack_;
    by_age_.push_back(node);
    if (node.has_limit()) {
      const Duration limit = std::min(request.service_limit, kLongestSetting);
      const Duration latency = device_.profile().positioning + transfer;
      node.latest_start = request.arrival() + limit - limit / kMarginDivisor - latency;
      by_limit_.insert(node);
    }
  }

  FrrNode* find_urgent(Time now) {
    if (by_limit_.empty() || urgent_paused_) return nullptr;
    // It would start after the work in flight, and the next chance comes about as much later.
    FrrNode& first = *by_limit_.begin();
    return first.latest_start <= now + 3 * device_.active_cost() ? &first : nullptr;
  }

  Decision serve_urgent(FrrNode& node, Time now) {
    urgent_debt_ += device_.cost(node.request);
    urgent_paused_ = urgent_debt_ >= quantum();
    // One that has outlasted its hold is forgotten, or it would prolong every later hold.
    if (now >= hold_ends_) {
      urgent_in_flight_ = 0;
      ++hold_;
    }
    node.hold = hold_;
    ++in_flight_;
    if (urgent_in_flight_++ == 0) hold_ends_ = now + kLongestHold;
    cancel(node.request);
    return {&node.request};
  }

  // A deep queue always has old requests. It must not get a second turn for them before its time.
  static bool needs_rescue(const FrrNode& node, Time now) {
    return node.overdue_at <= now && node.queue.turn_began < node.request.arrival();
  }

  // Both beginnings return the first node of the turn.
  FrrNode& begin_turn(SubQueue& queue, Time now) {
    const Time previous_turn = std::exchange(queue.turn_began, now);
    queue.turn_left = quantum();
    FrrNode& oldest = queue.by_age.front();
    return oldest.request.arrival() <= previous_turn ? oldest : queue.elevator.front();
  }

  // An interrupted sub-queue stays next in line, with the rest of its turn.
  FrrNode& begin_rescue(Time now) {
    FrrNode& overdue = by_age_.front();
    turns_.splice(turns_.begin(), turns_, turns_.iterator_to(overdue.queue));
    begin_turn(overdue.queue, now);
    rescuing_ = true;
    return overdue;
  }

  Request& serve_in_turn(FrrNode& node) {
    SubQueue& queue = node.queue;
    const Duration cost = device_.cost(node.request);
    queue.turn_left -= cost;
    if (queue.turn_left <= 0s) {
      turns_.splice(turns_.end(), turns_, turns_.begin());
      rescuing_ = false;
    }
    if (urgent_debt_ > 0s) {
      urgent_debt_ -= std::min(cost, urgent_debt_);
      if (urgent_debt_ == 0s) urgent_paused_ = false;
    }

    queue.elevator.serve(node, sweep_end(node.request));
    if (queue.elevator.empty() && queue.turn_left > 0s && node.request.more_follows &&
        is_rotating(device_)) {
      awaited_ = &queue;
    }
    ++in_flight_;
    forget(node);
    return node.request;
  }

  // Finishes the removal of a node that has left its elevator.
  void forget(FrrNode& node) {
    backlog_ -= node.cost_alone;
    by_age_.erase(by_age_.iterator_to(node));
    node.queue.by_age.erase(node.queue.by_age.iterator_to(node));
    if (node.has_limit()) by_limit_.erase(by_limit_.iterator_to(node));
    if (node.queue.elevator.empty() && &node.queue != awaited_) retire(node.queue);
  }

  void retire(SubQueue& queue) {
    if (&queue == &turns_.front()) rescuing_ = false;
    turns_.erase(turns_.iterator_to(queue));
    --queue_count_;
    queue.elevator.rewind();
    queue.turn_left = 0s;
    queue.turn_began = Time::min();
    objects_.release(queue);
  }

  const DeviceModel& device_;
  const Duration fixed_quantum_;
  const Duration slack_;

  ObjectTable<SubQueue> objects_;
  List<SubQueue> turns_;  // the front one has the turn
  std::size_t queue_count_ = 0;
  SubQueue* awaited_ = nullptr;  // it is empty, but keeps its turn while it has work at the device
  std::size_t in_flight_ = 0;
  bool rescuing_ = false;  // an overdue request began this turn

  List<FrrNode> by_age_;
  Duration backlog_{};  // what the queued requests would cost with a seek each

  Tree<FrrNode, &FrrNode::latest_start, ByLimit> by_limit_;
  Duration urgent_debt_{};
  bool urgent_paused_ = false;
  std::size_t urgent_in_flight_ = 0;
  std::uint64_t hold_ = 1;
  Time hold_ends_ = Time::min();
};

}  // namespace

std::unique_ptr<Policy> make_frr(const PolicyContext& context) {
  for (const Duration setting : {context.config.quantum, context.config.deadline_slack}) {
    if (setting < 0s || setting > kLongestSetting) {
      throw std::invalid_argument("the quantum and the deadline slack must be between 0 and 24 h");
    }
  }
  return std::make_unique<Frr>(context);
}

}  // namespace nrs
