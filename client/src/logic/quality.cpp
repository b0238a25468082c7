#include "client/src/logic/quality.hpp"

namespace nrs::client {

void Quality::start_from(Duration prior, Time now) {
  intervals_ = {{now, prior, 1}};
  value_ = prior;
}

void Quality::record(Duration response, Time now, Duration interval, double older_weight) {
  if (intervals_.empty() || now >= intervals_.back().end) {
    while (!intervals_.empty() && (intervals_.size() == kIntervals ||
                                   intervals_.front().end + (kIntervals - 1) * interval <= now)) {
      intervals_.erase(intervals_.begin());
    }
    intervals_.push_back({now + interval});
  }
  intervals_.back().sum += response;
  ++intervals_.back().count;

  double sum = 0;
  double weights = 0;
  for (const Interval& each : intervals_) {
    sum = sum * older_weight + static_cast<double>((each.sum / each.count).count());
    weights = weights * older_weight + 1;
  }
  // Never zero, because shares are its inverse.
  value_ = std::max(Duration(static_cast<Duration::rep>(sum / weights)), Duration(1));
}

std::shared_ptr<QualityRecord> QualityCache::of(const std::string& address) {
  if (by_address_.size() >= kMaxServers && !by_address_.contains(address)) {
    std::erase_if(by_address_, [](const auto& each) { return each.second.use_count() == 1; });
  }
  std::shared_ptr<QualityRecord>& record = by_address_[address];
  if (!record) record = std::make_shared<QualityRecord>();
  return record;
}

}  // namespace nrs::client
