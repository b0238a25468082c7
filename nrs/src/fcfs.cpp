// First come, first served: as fair as the network, and blind to the device.

#include "nrs/src/links.hpp"
#include "nrs/src/policies.hpp"

namespace nrs {
namespace {

struct FcfsNode : ListHook<> {
  explicit FcfsNode(Request& owner) : request(owner) {}
  Request& request;
};

class Fcfs final : public Policy {
 public:
  void enqueue(Request& request, Time /*now*/) override {
    queue_.push_back(request.emplace_state<FcfsNode>(request));
  }

  Decision next(Time /*now*/) override {
    if (queue_.empty()) return {};
    Request& request = queue_.front().request;
    queue_.pop_front();
    return {&request};
  }

  Request* next_merged(const Request& last, Time now) override {
    return !queue_.empty() && queue_.front().request.continues(last) ? next(now).request : nullptr;
  }

  void cancel(Request& request) override {
    queue_.erase(queue_.iterator_to(request.state<FcfsNode>()));
  }

 private:
  List<FcfsNode> queue_;
};

}  // namespace

std::unique_ptr<Policy> make_fcfs(const PolicyContext& /*context*/) {
  return std::make_unique<Fcfs>();
}

}  // namespace nrs
