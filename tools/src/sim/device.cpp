#include "tools/src/sim/device.hpp"

namespace nrs::sim {
namespace {

constexpr Duration kLongestPassedOver = 500ms;

}  // namespace

Device::Device(const DeviceSetup& setup, Events& events, std::function<void(std::size_t)> on_done)
    : setup_(setup),
      events_(events),
      on_done_(std::move(on_done)),
      heads_(setup.layout == DeviceSetup::Layout::kChannels ? setup.profile.parallelism : 1) {
  const unsigned count = setup.profile.parallelism / heads_;
  drives_.reserve(count);
  while (drives_.size() < count) {
    drives_.push_back({Elevator(setup.elevator), {setup.profile.bytes_per_second / count}});
  }
}

void Device::submit(std::size_t job, std::span<const Span> spans, Direction direction) {
  if (commands_left_.size() <= job) commands_left_.resize(job + 1);
  const std::uint64_t count = drives_.size();
  const std::uint64_t stripe = count > 1 ? setup_.stripe : UINT64_MAX;
  for (Span rest : spans) {
    while (rest.length > 0) {
      const std::uint64_t number = rest.address / stripe;
      const std::uint64_t within = rest.address % stripe;
      const std::uint64_t length = std::min(rest.length, stripe - within);
      add(number % count,
          {{number / count * stripe + within, length}, direction, job, events_.now()});
      rest = {rest.address + length, rest.length - length};
    }
  }
}

void Device::add(std::size_t drive, const Command& command) {
  ++commands_left_[command.job];
  drives_[drive].elevator.add(command);
  start(drives_[drive]);
}

// The drive continues in place if a command that it holds allows that, and else takes the oldest.
void Device::start(Drive& drive) {
  for (;;) {
    const unsigned depth = std::max(setup_.queue_depth, heads_);
    while (!drive.elevator.empty() && drive.queue.size() + drive.busy_heads < depth) {
      drive.queue.emplace_back(drive.elevator.take(events_.now())).arrival = events_.now();
    }
    if (drive.queue.empty() || drive.busy_heads == heads_) return;
    const auto in_place = std::ranges::find(drive.queue, drive.position,
                                            [](const Command& each) { return each.span.address; });
    const bool seeks = in_place == drive.queue.end() ||
                       (in_place != drive.queue.begin() &&
                        events_.now() > drive.queue.front().arrival + kLongestPassedOver);
    const auto next = seeks ? drive.queue.begin() : in_place;
    const Command command = *next;
    drive.queue.erase(next);
    ++drive.busy_heads;
    drive.position = command.span.address + command.span.length;
    seeks_[static_cast<std::size_t>(command.direction)] += seeks ? 1 : 0;
    // The medium is booked when the head is ready, so that no command waits for another's seek.
    events_.after(seeks ? setup_.profile.positioning : 0s, [this, &drive, command] {
      events_.at(drive.medium.carry(command.span.length, events_.now()),
                 [this, &drive, job = command.job] { finish(drive, job); });
    });
  }
}

void Device::finish(Drive& drive, std::size_t job) {
  --drive.busy_heads;
  start(drive);
  if (--commands_left_[job] == 0) on_done_(job);
}

}  // namespace nrs::sim
