#include "tools/load/pacer.hpp"

#include <cmath>

#include "io/src/fail.hpp"

namespace nrs::load {

using Seconds = std::chrono::duration<double>;

// As in fio, a direction that is held back by its rate leaves its turn to the other.
Direction Pacer::choose_direction(Time now) const {
  if (!job_.reads || !job_.writes) return job_.reads ? Direction::kRead : Direction::kWrite;
  const bool is_mixed = job_.read_fraction > 0 && job_.read_fraction < 1;
  if (is_mixed && job_.io.read.has_rate() && job_.io.write.has_rate()) {
    return due_.read <= due_.write ? Direction::kRead : Direction::kWrite;
  }
  const bool reads = draw_ < job_.read_fraction;
  const bool is_held = is_mixed && due(reads ? Direction::kRead : Direction::kWrite) > now;
  return reads != is_held ? Direction::kRead : Direction::kWrite;
}

void Pacer::count(Direction direction, std::uint64_t bytes) {
  const DirectionOptions& io = job_.io[direction];
  if (job_.reads && job_.writes) draw_ = random_.fraction();
  if (!io.has_rate()) return;
  double seconds = 0;
  if (io.rate > 0) seconds = static_cast<double>(bytes) / static_cast<double>(io.rate);
  if (io.rate_iops > 0) seconds = std::max(seconds, 1 / static_cast<double>(io.rate_iops));
  if (job_.poisson) seconds *= -std::log(1 - random_.fraction());
  due_[direction] += std::chrono::round<Duration>(Seconds(std::min(seconds, 1e8)));
}

Result<> RateFloor::count(Direction direction, std::uint64_t bytes, Time now) {
  if (now <= cycle_began_) return {};
  bytes_[direction] += bytes;
  ++requests_[direction];
  if (now - cycle_began_ < job_.rate_cycle) return {};
  const double seconds = Seconds(now - std::exchange(cycle_began_, now)).count();
  const auto moved = std::exchange(bytes_, {});
  const auto made = std::exchange(requests_, {});
  for (const Direction each : kDirections) {
    if (!job_.does(each)) continue;
    const double rate = static_cast<double>(moved[each]) / seconds;
    const double iops = static_cast<double>(made[each]) / seconds;
    // One more request may have been about to end.
    const double slack = 1 + 1 / std::max(static_cast<double>(made[each]), 1.0);
    const char* what = each == Direction::kRead ? "reads" : "writes";
    if (const std::uint64_t least = job_.io[each].rate_min;
        rate * slack < static_cast<double>(least)) {
      return fail(std::errc::io_error, "rate_min is {} B/s, but its {} got {:.0f}", least, what,
                  rate);
    }
    if (const std::uint64_t least = job_.io[each].rate_iops_min;
        iops * slack < static_cast<double>(least)) {
      return fail(std::errc::io_error, "rate_iops_min is {}, but its {} got {:.1f}", least, what,
                  iops);
    }
  }
  return {};
}

}  // namespace nrs::load
