#include "server/src/cluster/load_meter.hpp"

#include <algorithm>
#include <cmath>

namespace nrs::server {

namespace {

using Seconds = std::chrono::duration<double>;

// Below the load at which managers stop choosing a server.
constexpr double kMostForOneClass = 75;
// Fewer reads that never return are put down to their files, and not to the device.
constexpr std::uint64_t kStalledIfHung = 16;

}  // namespace

double LoadMeter::load_of(Duration wait) const {
  return 100 * std::sqrt(std::min(Seconds(wait) / overload_, 1.0));
}

unsigned LoadMeter::measure(const Sample& sample) {
  double load = 0;
  has_hung_device_ = false;
  for (const auto& [name, queue] : sample.devices) {
    const auto [entry, is_new] = progress_.try_emplace(name);
    Progress& progress = entry->second;
    const bool has_backlog = queue.queued > 0 || queue.stalled >= kStalledIfHung;
    if (is_new || !has_backlog || queue.done != progress.done) progress = {queue.done, sample.at};
    if (!has_backlog) continue;
    has_hung_device_ |= is_overload(sample.at - progress.at);
    // A device that has hung ends no request, so it has no estimate.
    load = std::max({load, std::min(load_of(queue.expected_wait), kMostForOneClass),
                     load_of(queue.least_wait), load_of(sample.at - progress.at)});
  }
  double busy = 0;
  if (last_ && sample.at > last_->at) {
    busy =
        Seconds(sample.processor_time - last_->processor_time) / (sample.at - last_->at) / cores_;
  }
  last_ = sample;
  return static_cast<unsigned>(std::max(load, 50 * std::min(busy, 1.0)));
}

}  // namespace nrs::server
