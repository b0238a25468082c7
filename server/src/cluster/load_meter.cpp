#include "server/src/cluster/load_meter.hpp"

#include <algorithm>
#include <cmath>

namespace nrs::server {

unsigned LoadMeter::measure(const Sample& sample) {
  using Seconds = std::chrono::duration<double>;
  Duration wait{};
  for (const auto& [name, queue] : sample.devices) {
    const auto [entry, is_new] = progress_.try_emplace(name);
    Progress& progress = entry->second;
    if (is_new || queue.queued == 0 || queue.dispatched != progress.dispatched) {
      progress = {queue.dispatched, sample.at};
    }
    // A device that has hung ends no request, so it has no estimate.
    if (queue.queued > 0) wait = std::max({wait, queue.expected_wait, sample.at - progress.at});
  }
  double busy = 0;
  if (last_ && sample.at > last_->at) {
    busy =
        Seconds(sample.processor_time - last_->processor_time) / (sample.at - last_->at) / cores_;
  }
  last_ = sample;
  return static_cast<unsigned>(std::max(100 * std::sqrt(std::min(Seconds(wait) / overload_, 1.0)),
                                        50 * std::min(busy, 1.0)));
}

}  // namespace nrs::server
