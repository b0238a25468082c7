// A policy written outside the library: the shortest request goes first.

#include <array>
#include <iostream>
#include <map>
#include <vector>

#include <nrs/scheduler.hpp>

namespace {

class ShortestFirst final : public nrs::Policy {
 public:
  void enqueue(nrs::Request& request, nrs::Time /*now*/) override {
    request.emplace_state<Queue::iterator>(queue_.emplace(request.length, &request));
  }

  nrs::Decision next(nrs::Time /*now*/) override {
    if (queue_.empty()) return {};
    return {queue_.extract(queue_.begin()).mapped()};
  }

  void cancel(nrs::Request& request) override { queue_.erase(request.state<Queue::iterator>()); }

 private:
  using Queue = std::multimap<std::uint32_t, nrs::Request*>;
  Queue queue_;
};

}  // namespace

int main() {
  nrs::PolicyRegistry registry;
  registry.add("shortest",
               [](const nrs::PolicyContext&) { return std::make_unique<ShortestFirst>(); });
  nrs::Scheduler scheduler({.name = "shortest"}, nrs::DeviceProfile::rotating(), registry);

  const nrs::Time now = std::chrono::steady_clock::now();
  std::array<nrs::Request, 4> requests;
  std::uint32_t length = 400;
  for (nrs::Request& request : requests) {
    request.length = std::exchange(length, length - 100);
    scheduler.enqueue(request, now);
  }
  scheduler.cancel(requests[2]);

  std::vector<std::uint32_t> served;
  while (nrs::Request* request = scheduler.next(now).request) {
    std::cout << "serving " << request->length << " bytes\n";
    served.push_back(request->length);
    scheduler.complete(*request, now);
  }
  return served == std::vector<std::uint32_t>{100, 300, 400} ? 0 : 1;
}
