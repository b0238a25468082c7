// Per-object round robin with deadlines.
//
// Each object has a sub-queue for reads and one for writes, swept by offset. The sub-queues wait in
// a FIFO and take turns. A turn lasts one quantum of device time, so one seek is spread over many
// requests and every object gets the same share.
//
// Deadlines are checked first:
//
// - A request with a service limit is *urgent* once it can only just finish in time. It is served
//   alone, and the turn then goes on. After a quantum of urgent work the turns get as much, so a
//   flood of urgent requests takes half the device at most.
// - Any request is *overdue* once it has waited longer than it would have in arrival order. Its
//   sub-queue then gets a whole turn, starting from that request, which no other overdue request
//   interrupts. Serving each alone would turn an overloaded frr into fcfs.

#include <algorithm>
#include <stdexcept>

#include "nrs/src/elevator.hpp"
#include "nrs/src/object_table.hpp"
#include "nrs/src/policies.hpp"

namespace nrs {
namespace {

using namespace std::chrono_literals;

// Ten seeks to a turn leave nine tenths of it for transfer.
constexpr int kSeeksPerQuantum = 10;
// Seeks cost flash next to nothing, but a turn should still hold a few large requests.
constexpr Duration kMinQuantum = 1ms;
// Keeps sums of times far from overflow.
constexpr Duration kLongestSetting = 24h;

struct SubQueue;
struct ByLimit;

struct Node : TreeHook<>, TreeHook<ByLimit>, ListHook<> {
  Node(Request& owner, SubQueue& home) : request(owner), queue(home), position(owner.offset) {}

  [[nodiscard]] bool has_limit() const { return request.service_limit > 0s; }

  Request& request;
  SubQueue& queue;
  std::uint64_t position;
  Duration cost_alone{};
  Time overdue_at;
  Time latest_start;  // only with a limit
};

struct SubQueue : ObjectEntry, ListHook<> {
  Elevator<Node> elevator;
  Duration turn_left{};
};

class Frr final : public Policy {
 public:
  explicit Frr(const PolicyContext& context)
      : device_(context.device),
        fixed_quantum_(context.config.quantum),
        slack_(context.config.deadline_slack) {}

  void enqueue(Request& request, Time now) override {
    SubQueue& queue = objects_.find_or_add({request.object, request.direction});
    if (queue.elevator.empty()) turns_.push_back(queue);
    Node& node = request.emplace_state<Node>(request, queue);
    queue.elevator.insert(node);
    set_deadlines(node, now);
  }

  Decision next(Time now) override {
    if (turns_.empty()) return {};
    if (Node* urgent = find_urgent(now)) return serve_urgent(*urgent);
    if (!rescuing_ && by_age_.front().overdue_at <= now) return rescue(by_age_.front());
    return serve_in_turn(turns_.front().elevator.front());
  }

  void cancel(Request& request) override {
    Node& node = request.state<Node>();
    node.queue.elevator.erase(node);
    forget(node);
  }

 private:
  [[nodiscard]] Duration quantum() const {
    if (fixed_quantum_ > 0s) return fixed_quantum_;
    return std::max(kMinQuantum, device_.seek_cost() * kSeeksPerQuantum);
  }

  void set_deadlines(Node& node, Time now) {
    node.cost_alone = device_.seek_cost() + device_.transfer_cost(node.request.length);
    backlog_ += node.cost_alone;
    // Only the oldest request is ever checked, which keeps the deadline list a plain FIFO.
    node.overdue_at = now + backlog_ + slack_;
    by_age_.push_back(node);
    if (node.has_limit()) {
      const Duration limit = std::min(node.request.service_limit, kLongestSetting);
      node.latest_start = node.request.arrival() + limit - node.cost_alone;
      by_limit_.insert(node);
    }
  }

  Node* find_urgent(Time now) {
    if (by_limit_.empty() || urgent_paused_) return nullptr;
    // It would start after the work in flight, and the next chance comes about as much later.
    Node& first = *by_limit_.begin();
    return first.latest_start <= now + 2 * device_.busy() ? &first : nullptr;
  }

  Decision serve_urgent(Node& node) {
    urgent_debt_ += device_.cost(node.request);
    urgent_paused_ = urgent_debt_ >= quantum();
    cancel(node.request);
    return {&node.request};
  }

  // An interrupted sub-queue stays next in line, with the rest of its turn.
  Decision rescue(Node& node) {
    turns_.splice(turns_.begin(), turns_, turns_.iterator_to(node.queue));
    node.queue.turn_left = quantum();
    rescuing_ = true;
    return serve_in_turn(node);
  }

  Decision serve_in_turn(Node& node) {
    SubQueue& queue = node.queue;
    const Duration cost = device_.cost(node.request);
    if (queue.turn_left <= 0s) queue.turn_left = quantum();
    queue.turn_left -= cost;
    if (queue.turn_left <= 0s) {
      turns_.splice(turns_.end(), turns_, turns_.begin());
      rescuing_ = false;
    }
    urgent_debt_ -= std::min(cost, urgent_debt_);
    if (urgent_debt_ == 0s) urgent_paused_ = false;

    queue.elevator.serve(node, sweep_end(node.request));
    forget(node);
    return {&node.request};
  }

  // Finishes the removal of a node that has left its elevator.
  void forget(Node& node) {
    backlog_ -= node.cost_alone;
    by_age_.erase(by_age_.iterator_to(node));
    if (node.has_limit()) by_limit_.erase(by_limit_.iterator_to(node));
    if (node.queue.elevator.empty()) retire(node.queue);
  }

  void retire(SubQueue& queue) {
    if (&queue == &turns_.front()) rescuing_ = false;
    turns_.erase(turns_.iterator_to(queue));
    queue.elevator.rewind();
    queue.turn_left = 0s;
    objects_.release(queue);
  }

  const DeviceModel& device_;
  const Duration fixed_quantum_;
  const Duration slack_;

  ObjectTable<SubQueue> objects_;
  List<SubQueue> turns_;   // the front one has the turn
  bool rescuing_ = false;  // an overdue request began this turn

  List<Node> by_age_;
  Duration backlog_{};  // what the queued requests would cost with a seek each

  Tree<Node, &Node::latest_start, ByLimit> by_limit_;
  Duration urgent_debt_{};
  bool urgent_paused_ = false;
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
