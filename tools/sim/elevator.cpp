#include "tools/sim/elevator.hpp"

namespace nrs::sim {
namespace {

// The kernel's defaults.
constexpr int kBatch = 16;
constexpr int kWritesStarved = 2;
constexpr std::array<Duration, 2> kExpiry{500ms, 5s};

}  // namespace

void Elevator::add(const DiskCommand& command) {
  const bool sorts = kind_ == DeviceSetup::Elevator::kDeadline;
  Queue& queue = queues_[sorts ? static_cast<std::size_t>(command.direction) : 0];
  const auto place = queue.by_age.insert(queue.by_age.end(), command);
  if (sorts) queue.by_address.emplace(command.span.address, place);
}

DiskCommand Elevator::take(Time now) {
  auto place = queues_[0].by_age.begin();
  if (kind_ == DeviceSetup::Elevator::kDeadline) {
    const auto ahead = queues_[current_].by_address.lower_bound(position_);
    const bool goes_on = left_in_batch_ > 0 && ahead != queues_[current_].by_address.end();
    place = goes_on ? ahead->second : begin_batch(now);
    --left_in_batch_;
    position_ = place->span.address + place->span.length;
    auto sorted = queues_[current_].by_address.lower_bound(place->span.address);
    while (sorted->second != place) ++sorted;
    queues_[current_].by_address.erase(sorted);
  }
  const DiskCommand command = *place;
  queues_[current_].by_age.erase(place);
  return command;
}

Elevator::Queue::Place Elevator::begin_batch(Time now) {
  const bool has_writes = !queues_[1].by_age.empty();
  const bool reads =
      !queues_[0].by_age.empty() && (!has_writes || writes_passed_over_++ < kWritesStarved);
  if (!reads) writes_passed_over_ = 0;
  current_ = reads ? 0 : 1;
  left_in_batch_ = kBatch;
  Queue& queue = queues_[current_];
  const auto ahead = queue.by_address.lower_bound(position_);
  const bool has_expired = queue.by_age.front().arrival + kExpiry[current_] <= now;
  return has_expired || ahead == queue.by_address.end() ? queue.by_age.begin() : ahead->second;
}

}  // namespace nrs::sim
