#include "nrs/src/window.hpp"

#include <utility>

namespace nrs {
namespace {

using namespace std::chrono_literals;

// The length of a drive's command queue.
constexpr std::uint32_t kSeeksForEachUnit = 32;
constexpr Duration kShortestPeriod = 250ms;

// What is in flight may take this part of a service limit, for so long after one was last seen.
constexpr int kLimitDivisor = 5;
constexpr Duration kLimitMemory = 30s;

}  // namespace

void Window::resize() {
  load_per_nanosecond_ = 1 / static_cast<float>(device_.window().count());
  load_per_seek_ = 1 / static_cast<float>(kSeeksForEachUnit * device_.profile().parallelism);
}

void Window::make_room_for(Duration service_limit, Time now) {
  const Duration allowed = service_limit / kLimitDivisor;
  // A looser limit takes over only when the tighter one is half forgotten.
  if (allowed > most_busy_ && now + kLimitMemory / 2 < most_busy_ends_) return;
  most_busy_ = allowed;
  most_busy_ends_ = now + kLimitMemory;
}

void Window::start_period(Time now) {
  const InFlight stalled = std::exchange(old_, std::exchange(young_, {}));
  device_.active_cost_ -= stalled.cost;
  device_.active_ -= stalled.count;
  device_.stalled_ += stalled.count;
  device_.stalled_cost_ += stalled.cost;
  ++period_;
  // Twice the time that a full window takes.
  const Duration full =
      std::max(device_.window(), kSeeksForEachUnit * device_.profile().positioning);
  period_ends_ = now + std::max(kShortestPeriod, 2 * full);
  if (now >= most_busy_ends_) most_busy_ = Duration::max();
}

}  // namespace nrs
