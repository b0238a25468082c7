#include "tools/sim/disk_model.hpp"

namespace nrs::sim {
namespace {

constexpr Duration kLongestPassedOver = 500ms;

double write_factor_of(const DeviceProfile& profile) {
  const double writing = profile.write_bytes_per_second;
  return writing > 0 ? profile.bytes_per_second / writing : 1;
}

DriveArray::Geometry geometry_of(const DeviceSetup& setup) {
  return {.units = setup.profile.parallelism,
          .chunk = setup.stripe,
          .unit_bytes_per_second = setup.profile.bytes_per_second / setup.profile.parallelism,
          .seek = setup.profile.positioning,
          .is_flash = setup.layout == DeviceSetup::Layout::kChannels,
          .write_factor = write_factor_of(setup.profile),
          .queue_depth = setup.queue_depth};
}

// The ExtentAllocator puts files that are only read a TiB apart. Here they are scattered over the
// drives.
std::uint64_t scattered(std::uint64_t address) {
  constexpr unsigned kRegionBits = 40;
  constexpr std::uint64_t kLargePrime = 2'654'435'761;
  const std::uint64_t start = (address >> kRegionBits) * kLargePrime << 20U;
  return (start + address) % DriveArray::Geometry().capacity;
}

}  // namespace

DiskModel::DiskModel(const DeviceSetup& setup, EventQueue& events,
                     std::function<void(std::size_t)> on_done)
    : setup_(setup),
      events_(events),
      on_done_(std::move(on_done)),
      heads_(setup.layout == DeviceSetup::Layout::kChannels ? setup.profile.parallelism : 1) {
  if (setup.model == DeviceSetup::Model::kDrives) {
    array_.emplace(geometry_of(setup));
    return;
  }
  const unsigned count = setup.profile.parallelism / heads_;
  drives_.reserve(count);
  while (drives_.size() < count) {
    drives_.push_back({Elevator(setup.elevator), {setup.profile.bytes_per_second / count}});
  }
}

void DiskModel::submit(std::size_t job, std::span<const ByteRange> spans, Direction direction) {
  if (array_) {
    for (const ByteRange& span : spans) {
      array_->submit(job, scattered(span.address), span.length, direction == Direction::kWrite,
                     events_.now().time_since_epoch());
    }
    set_timer(*array_);
    return;
  }
  if (commands_left_.size() <= job) commands_left_.resize(job + 1);
  const std::uint64_t count = drives_.size();
  const std::uint64_t stripe = count > 1 ? setup_.stripe : UINT64_MAX;
  for (ByteRange rest : spans) {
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

// NOLINTNEXTLINE(misc-no-recursion): it is called again from an event
void DiskModel::set_timer(DriveArray& array) {
  const auto next_event = [&array] {
    const auto at = array.next_event();
    const DriveArray::Seconds last = kEndOfTime.time_since_epoch();
    return at ? Time(std::chrono::ceil<Duration>(std::min(*at, last))) : Time::max();
  };
  array_timer_.set(events_, next_event(), [this, &array, next_event] {
    array_timer_.mark_fired(events_.now());
    while (next_event() <= events_.now()) {
      if (const auto job = array.end_next()) on_done_(*job);
    }
    set_timer(array);
  });
}

void DiskModel::add(std::size_t drive, const DiskCommand& command) {
  ++commands_left_[command.job];
  drives_[drive].elevator.add(command);
  start(drives_[drive]);
}

// The drive continues in place if a command that it holds allows that, and else takes the oldest.
void DiskModel::start(Drive& drive) {
  for (;;) {
    const unsigned depth = std::max(setup_.queue_depth, heads_);
    while (!drive.elevator.empty() && drive.queue.size() + drive.busy_heads < depth) {
      drive.queue.emplace_back(drive.elevator.take(events_.now())).arrival = events_.now();
    }
    if (drive.queue.empty() || drive.busy_heads == heads_) return;
    const auto in_place = std::ranges::find(
        drive.queue, drive.position, [](const DiskCommand& each) { return each.span.address; });
    const bool seeks = in_place == drive.queue.end() ||
                       (in_place != drive.queue.begin() &&
                        events_.now() > drive.queue.front().arrival + kLongestPassedOver);
    const auto next = seeks ? drive.queue.begin() : in_place;
    const DiskCommand command = *next;
    drive.queue.erase(next);
    ++drive.busy_heads;
    drive.position = command.span.address + command.span.length;
    seeks_[static_cast<std::size_t>(command.direction)] += seeks ? 1 : 0;
    // The medium is booked when the head is ready, so that no command waits for another's seek.
    events_.after(seeks ? setup_.profile.positioning : 0s, [this, &drive, command] {
      const double factor =
          command.direction == Direction::kWrite ? write_factor_of(setup_.profile) : 1;
      const auto length = std::llround(static_cast<double>(command.span.length) * factor);
      events_.at(drive.medium.transmit(static_cast<std::uint64_t>(length), events_.now()),
                 [this, &drive, job = command.job] { finish(drive, job); });
    });
  }
}

void DiskModel::finish(Drive& drive, std::size_t job) {
  --drive.busy_heads;
  start(drive);
  if (--commands_left_[job] == 0) on_done_(job);
}

}  // namespace nrs::sim
