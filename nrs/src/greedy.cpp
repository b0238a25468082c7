// Greedy: every request in one tree, by object and then offset, swept as an elevator.
//
// It seeks least and promises nothing else: a reader that keeps a request queued just ahead of the
// head holds the device until its object ends.

#include <utility>

#include "nrs/src/elevator.hpp"
#include "nrs/src/policies.hpp"

namespace nrs {
namespace {

struct GreedyNode : TreeHook<> {
  explicit GreedyNode(Request& owner) : request(owner), position(owner.object, owner.offset) {}
  Request& request;
  std::pair<std::uint64_t, std::uint64_t> position;
};

class Greedy final : public Policy {
 public:
  void enqueue(Request& request, Time /*now*/) override {
    elevator_.insert(request.emplace_state<GreedyNode>(request));
  }

  Decision next(Time /*now*/) override {
    if (elevator_.empty()) return {};
    GreedyNode& node = elevator_.front();
    elevator_.serve(node, {node.request.object, sweep_end(node.request)});
    return {&node.request};
  }

  Request* next_merged(const Request& last, Time now) override {
    if (elevator_.empty() || !elevator_.front().request.continues(last)) return nullptr;
    return next(now).request;
  }

  void cancel(Request& request) override { elevator_.erase(request.state<GreedyNode>()); }

 private:
  Elevator<GreedyNode> elevator_;
};

}  // namespace

std::unique_ptr<Policy> make_greedy(const PolicyContext& /*context*/) {
  return std::make_unique<Greedy>();
}

}  // namespace nrs
