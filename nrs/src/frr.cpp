// Per-object round robin with deadlines.
//
// Each object has a sub-queue for reads and one for writes, swept by offset. The sub-queues wait in
// a FIFO and take turns. A turn lasts one quantum of device time, so one seek is spread over many
// requests and every object gets the same share. Several readers of one object take turns too: a
// turn starts at the sub-queue's oldest request, if the turn before passed that over.
//
// Each tenant has sub-queues of its own, which take their turns within its slices; see FairShare. A
// slice lasts about one quantum, and ends with a turn. Other tenants' seeks would be left waiting
// at a disk that a stream has taken, so the slice of a tenant that streams waits until they have
// ended.
//
// Random readers may all fit in the device's queue, which then serves each tenant by its number of
// readers. So while one is falling behind, no tenant gets more seeks in flight than that one has.
//
// Deadlines are checked first:
//
// - A request with a service limit is *urgent* once it can only just finish in time. It is served
//   alone, and the turn then goes on; see Preemption. The requests of a light tenant are served
//   in the same way.
// - Any request is *overdue* once it has waited longer than it would have in arrival order, and its
//   sub-queue has begun no turn since it came. The sub-queue then gets a whole turn, starting from
//   that request, which no other overdue request interrupts. Serving each alone would turn an
//   overloaded frr into fcfs.

#include <algorithm>
#include <bit>
#include <limits>
#include <stdexcept>

#include "nrs/src/fair_share.hpp"
#include "nrs/src/policies.hpp"
#include "nrs/src/preemption.hpp"
#include "nrs/src/sweep_queue.hpp"

namespace nrs {
namespace {

using namespace std::chrono_literals;

// A fifth of a service limit is kept in hand for the network, and for a device that is off its
// model.
constexpr int kMarginDivisor = 5;
// Keeps sums of times far from overflow.
constexpr Duration kLongestSetting = 24h;
// Each tenant's seeks are bounded for this long after one with few of them has fallen behind.
constexpr Duration kDepthMemory = 1s;
// A request that does not continue the last counts as a seek if it is this short, or mostly that.
constexpr std::uint32_t kShortRequest = 64 << 10;

struct SubQueue;
struct Tenant;
struct ByLimit;
struct InQueue;

struct FrrNode : TreeHook<>, TreeHook<ByLimit>, ListHook<>, ListHook<InQueue> {
  FrrNode(Request& owner, SubQueue& home, Tenant& its_tenant)
      : request(owner), queue(home), tenant(its_tenant), position(owner.offset) {}

  Request& request;
  SubQueue& queue;  // only while it is queued
  Tenant& tenant;
  std::uint64_t position;
  Duration cost_alone{};
  Time overdue_at;
  Time latest_start;          // only with a limit
  Preemption::Hold hold = 0;  // set once the turns are held back for it
  bool has_limit = false;
  bool is_in_turn = false;
  bool is_interruption = false;
  bool is_seek = false;  // only in turn
};

struct QueueKey {
  explicit operator std::uint64_t() const { return object ^ std::rotl(tenant, 32); }
  bool operator==(const QueueKey&) const = default;

  std::uint64_t object;
  std::uint64_t tenant;
  Direction direction;
};

struct SubQueue : HashEntry<SubQueue, QueueKey>, ListHook<> {
  Tenant* tenant = nullptr;
  SweepQueue<FrrNode, InQueue> nodes;
  Duration turn_left{};
  Time turn_began = Time::min();
};

struct Tenant : Share, TenantEntry<Tenant> {
  void reset() {
    served = -std::numeric_limits<double>::infinity();
    seeks_in_a_row = kSeeksInARow;
    was_light = false;
  }

  List<SubQueue> turns;  // the front one has the turn
  std::size_t queue_count = 0;
  List<FrrNode> by_age;
  bool rescuing = false;  // an overdue request began this turn
  bool was_light = false;
};

class Frr final : public Policy {
 public:
  explicit Frr(const PolicyContext& context)
      : device_(context.device),
        fixed_quantum_(context.config.quantum),
        slack_(context.config.deadline_slack) {}

  [[gnu::flatten]] void enqueue(Request& request, Time now) override {
    const QueueKey key{request.object, request.tenant, request.direction};
    SubQueue* queue = queues_.find(key);
    if (queue == nullptr) queue = &add_queue(key);
    if (queue == awaited_) awaited_ = nullptr;
    Tenant& tenant = *queue->tenant;
    if (const double weight = request.tenant_weight(); tenant.requests() == 0) {
      shares_.activate(tenant, weight);
    } else if (weight != tenant.weight) {
      shares_.reweigh(tenant, weight);
    }
    if (tenant.queued == 0) on_tenant_returned(tenant, now);
    shares_.add_request(tenant);
    auto& node = request.emplace_state<FrrNode>(request, *queue, tenant);
    queue->nodes.insert(node);
    set_deadlines(node, now);
  }

  [[gnu::flatten]] Decision next(Time now) override {
    if (awaited_ != nullptr && (in_flight_ <= 1 + device_.stalled() || device_.active() <= 1)) {
      retire(*std::exchange(awaited_, nullptr));
    }
    if (shares_.owner() != nullptr && is_slice_over(*shares_.owner(), now)) end_slice();
    Tenant* tenant = shares_.owner() != nullptr ? shares_.owner() : shares_.first_waiting();
    if (tenant == nullptr) return {};
    if (FrrNode* urgent = find_urgent(now)) {
      urgent->hold = preemption_.hold(now);
      return serve_out_of_turn(*urgent, 0s);
    }
    if (Tenant* light = preemption_.may_interrupt(now) ? shares_.light_before(*tenant) : nullptr) {
      return serve_light(*light, *tenant, now);
    }
    if (preemption_.is_held(now)) return {.retry_at = preemption_.hold_ends()};
    if (const Time run = preemption_.run_begins(); now < run && tenant->streams()) {
      return {.retry_at = run};
    }
    if (awaited_ != nullptr || (preemption_.is_queue_full(now) && in_flight_ > 0)) return {};
    if (tenant != shares_.owner()) {
      if (tenant->streams() ? has_seeks_in_flight() : is_at_depth(*tenant, now)) return {};
      shares_.begin_slice(*tenant);
    }
    return {&serve_in_turn(next_in_turn(*tenant, now))};
  }

  Request* next_merged(const Request& last, Time /*now*/) override {
    Tenant* owner = shares_.owner();
    if (owner == nullptr || owner->queued == 0 || awaited_ != nullptr) return nullptr;
    SubQueue& queue = owner->turns.front();
    if (queue.turn_left <= 0s || !queue.nodes.front().request.continues(last)) return nullptr;
    return &serve_in_turn(queue.nodes.front());
  }

  void complete(Request& request, Time now) override {
    const auto& node = request.state<FrrNode>();
    --in_flight_;
    preemption_.release(node.hold, node.is_interruption, now);
    if (node.is_seek) --seeks_in_flight_;
    --node.tenant.in_flight;
    release_if_idle(node.tenant);
  }

  void correct_cost(const Request& request, Duration excess) override {
    const auto& node = request.state<FrrNode>();
    shares_.charge(node.tenant, excess, node.is_in_turn);
  }

  void cancel(Request& request) override {
    auto& node = request.state<FrrNode>();
    node.queue.nodes.erase(node);
    forget(node);
    release_if_idle(node.tenant);
  }

 private:
  [[nodiscard]] Duration quantum(std::size_t turns_in_round) const {
    return fixed_quantum_ > 0s ? fixed_quantum_ : device_.turn(turns_in_round);
  }
  // The files of random readers have no long turns, and must not shorten those of the streams.
  [[nodiscard]] Duration quantum_of(const Tenant& tenant) const {
    return quantum(tenant.streams() ? queue_count_ - seeking_queues_ : queue_count_);
  }
  [[nodiscard]] Duration longest_slice() const { return quantum(shares_.active()); }

  void on_tenant_returned(Tenant& tenant, Time now) {
    if (!shares_.limit_credit(tenant, longest_slice()) || tenant.in_flight == 0 ||
        tenant.streams()) {
      return;
    }
    // Together they still need two for each unit.
    const std::size_t own = tenant.in_flight + 1;
    const std::size_t units = device_.profile().parallelism;
    most_in_flight_ = own >= units ? own : 2 * units - own;
    most_in_flight_ends_ = now + kDepthMemory;
  }

  SubQueue& add_queue(const QueueKey& key) {
    Tenant& tenant = tenants_.use(key.tenant);
    SubQueue& queue = queues_.add(key);
    queue.tenant = &tenant;
    tenant.turns.push_back(queue);
    ++queue_count_;
    ++tenant.queue_count;
    if (!tenant.streams()) ++seeking_queues_;
    return queue;
  }

  void set_deadlines(FrrNode& node, Time now) {
    const Request& request = node.request;
    const Duration transfer = device_.transfer_cost(request);
    node.cost_alone = device_.start_cost(request) + transfer;
    backlog_ += node.cost_alone;
    // Only the oldest request is ever checked, which keeps the deadline list a plain FIFO.
    node.overdue_at = now + backlog_ + slack_;
    node.tenant.by_age.push_back(node);
    node.has_limit = request.service_limit > 0s;
    if (node.has_limit) {
      const Duration limit = std::min(request.service_limit, kLongestSetting);
      const Duration latency = device_.profile().positioning + transfer;
      node.latest_start = request.arrival() + limit - limit / kMarginDivisor - latency;
      by_limit_.insert(node);
    }
  }

  FrrNode* find_urgent(Time now) {
    while (!by_limit_.empty() && !preemption_.is_paused()) {
      // It would start after the work in flight, and the next chance comes about as much later.
      FrrNode& first = *by_limit_.begin();
      if (first.latest_start > now + 3 * device_.active_cost()) break;
      // Deadlines must not win a tenant more than its part.
      if (!shares_.is_ahead_by(first.tenant, 2 * longest_slice())) return &first;
      by_limit_.erase(by_limit_.begin());
      first.has_limit = false;
    }
    return nullptr;
  }

  Decision serve_light(Tenant& tenant, const Tenant& regular, Time now) {
    FrrNode& node = tenant.by_age.front();
    // Any tenant is light with its very first request.
    if (tenant.in_flight == 0 && std::exchange(tenant.was_light, true)) {
      preemption_.shorten_queue(now);
    }
    if (!regular.streams() || !is_rotating(device_)) return serve_out_of_turn(node, 0s);
    node.is_interruption = true;
    node.hold = preemption_.hold(now);
    return serve_out_of_turn(node, preemption_.interrupt(now));
  }

  Decision serve_out_of_turn(FrrNode& node, Duration surcharge) {
    const Duration cost = device_.cost(node.request) + surcharge;
    shares_.charge(node.tenant, cost, /*is_in_slice=*/false);
    preemption_.count_out_of_turn(cost, quantum(queue_count_));
    node.queue.nodes.erase(node);
    return {&dispatch(node)};
  }

  [[nodiscard]] bool has_seeks_in_flight() const {
    const std::size_t few = is_rotating(device_) ? 0 : device_.profile().parallelism / 2;
    return seeks_in_flight_ > few + device_.stalled() && device_.active() > 0 &&
           shares_.is_contended();
  }

  [[nodiscard]] bool is_at_depth(const Tenant& tenant, Time now) const {
    return now < most_in_flight_ends_ && !tenant.streams() && shares_.is_contended() &&
           tenant.in_flight >= most_in_flight_ + device_.stalled() && device_.active() > 1;
  }

  // A slice that is nearly used is not worth another turn.
  [[nodiscard]] bool is_slice_over(const Tenant& owner, Time now) const {
    if (owner.turns.empty()) return true;
    if (!shares_.is_contended() || awaited_ != nullptr) return false;
    return is_at_depth(owner, now) ||
           (owner.turns.front().turn_left <= 0s && 4 * slice_used_ >= 3 * quantum_of(owner));
  }

  void end_slice() {
    slice_used_ = 0s;
    shares_.end_slice();
  }

  FrrNode& next_in_turn(Tenant& tenant, Time now) {
    if (!tenant.rescuing && needs_rescue(tenant.by_age.front(), now)) {
      return begin_rescue(tenant, now);
    }
    SubQueue& queue = tenant.turns.front();
    return queue.turn_left <= 0s ? begin_turn(queue, now) : queue.nodes.front();
  }

  // A deep queue always has old requests. It must not get a second turn for them before its time.
  static bool needs_rescue(const FrrNode& node, Time now) {
    return node.overdue_at <= now && node.queue.turn_began < node.request.arrival();
  }

  // Both beginnings return the first node of the turn.
  FrrNode& begin_turn(SubQueue& queue, Time now) {
    const Time previous_turn = std::exchange(queue.turn_began, now);
    queue.turn_left = quantum_of(*queue.tenant);
    FrrNode& oldest = queue.nodes.oldest();
    return oldest.request.arrival() <= previous_turn ? oldest : queue.nodes.front();
  }

  // An interrupted sub-queue stays next in line, with the rest of its turn.
  FrrNode& begin_rescue(Tenant& tenant, Time now) {
    FrrNode& overdue = tenant.by_age.front();
    List<SubQueue>& turns = tenant.turns;
    turns.splice(turns.begin(), turns, turns.iterator_to(overdue.queue));
    begin_turn(overdue.queue, now);
    tenant.rescuing = true;
    return overdue;
  }

  Request& serve_in_turn(FrrNode& node) {
    SubQueue& queue = node.queue;
    Tenant& tenant = node.tenant;
    const Duration cost = device_.cost(node.request);
    shares_.charge(tenant, cost, /*is_in_slice=*/true);
    slice_used_ += cost;
    node.is_in_turn = true;
    note_pattern(node, cost);
    queue.turn_left -= cost;
    if (queue.turn_left <= 0s) {
      tenant.turns.splice(tenant.turns.end(), tenant.turns, tenant.turns.begin());
      tenant.rescuing = false;
    }
    preemption_.count_in_turn(cost);

    queue.nodes.serve(node, sweep_end(node.request));
    if (queue.nodes.empty() && queue.turn_left > 0s && node.request.more_follows &&
        is_rotating(device_)) {
      awaited_ = &queue;
    }
    return dispatch(node);
  }

  void note_pattern(FrrNode& node, Duration cost) {
    const Request& request = node.request;
    Tenant& tenant = node.tenant;
    node.is_seek = device_.needs_seek(request) &&
                   (request.length <= kShortRequest || 2 * device_.start_cost(request) > cost);
    if (!node.is_seek) {
      if (!tenant.streams()) seeking_queues_ -= tenant.queue_count;
      tenant.seeks_in_a_row = 0;
      return;
    }
    ++seeks_in_flight_;
    if (tenant.streams() && ++tenant.seeks_in_a_row == Share::kSeeksInARow) {
      seeking_queues_ += tenant.queue_count;
    }
  }

  Request& dispatch(FrrNode& node) {
    ++in_flight_;
    ++node.tenant.in_flight;
    forget(node);
    return node.request;
  }

  // Finishes the removal of a node that has left its sub-queue.
  void forget(FrrNode& node) {
    backlog_ -= node.cost_alone;
    node.tenant.by_age.erase(node.tenant.by_age.iterator_to(node));
    if (node.has_limit) by_limit_.erase(by_limit_.iterator_to(node));
    shares_.remove_request(node.tenant);
    if (node.queue.nodes.empty() && &node.queue != awaited_) retire(node.queue);
  }

  void retire(SubQueue& queue) {
    Tenant& tenant = *queue.tenant;
    if (&queue == &tenant.turns.front()) tenant.rescuing = false;
    tenant.turns.erase(tenant.turns.iterator_to(queue));
    --queue_count_;
    --tenant.queue_count;
    if (!tenant.streams()) --seeking_queues_;
    queue.nodes.rewind();
    queue.turn_left = 0s;
    queue.turn_began = Time::min();
    queues_.release(queue);
  }

  void release_if_idle(Tenant& tenant) {
    if (tenant.requests() > 0) return;
    if (&tenant == shares_.owner()) {
      if (awaited_ != nullptr) retire(*std::exchange(awaited_, nullptr));
      end_slice();
    }
    shares_.deactivate(tenant);
    tenants_.set_idle(tenant);
  }

  const DeviceModel& device_;
  const Duration fixed_quantum_;
  const Duration slack_;

  TenantTable<Tenant> tenants_;
  FairShare<Tenant> shares_{device_};
  Duration slice_used_{};
  std::size_t most_in_flight_ = 0;
  Time most_in_flight_ends_ = Time::min();

  HashTable<SubQueue> queues_;
  std::size_t queue_count_ = 0;
  std::size_t seeking_queues_ = 0;  // of the tenants that do not stream
  SubQueue* awaited_ = nullptr;  // it is empty, but keeps its turn while it has work at the device
  std::size_t in_flight_ = 0;
  std::size_t seeks_in_flight_ = 0;
  Duration backlog_{};  // what the queued requests would cost with a seek each

  Tree<FrrNode, &FrrNode::latest_start, ByLimit> by_limit_;
  Preemption preemption_{device_};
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
