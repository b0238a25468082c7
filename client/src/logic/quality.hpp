#pragma once

#include <map>
#include <memory>
#include <string>

#include <boost/container/static_vector.hpp>

#include "client/src/logic/balancer_config.hpp"

namespace nrs::client {

/// A source's response time: the mean over the last five intervals, without the empty ones.
class Quality {
 public:
  static constexpr int kIntervals = 5;

  /// `prior` fills an interval of its own, which ends at `now`.
  void start_from(Duration prior, Time now);
  void record(Duration response, Time now, Duration interval, double older_weight);

  /// As of the last answer.
  [[nodiscard]] std::optional<Duration> value() const { return value_; }

 private:
  struct Interval {
    Time end;
    Duration sum{};
    std::int64_t count = 0;
  };

  boost::container::static_vector<Interval, kIntervals> intervals_;  // the oldest first
  std::optional<Duration> value_;
};

/// What one file learned of a server, for the next file there.
struct QualityRecord {
  std::optional<Duration> quality;
  Time measured;
};

class QualityCache {
 public:
  /// Past this, the servers that no file uses are forgotten.
  static constexpr std::size_t kMaxServers = 4096;

  std::shared_ptr<QualityRecord> of(const std::string& address);

 private:
  std::map<std::string, std::shared_ptr<QualityRecord>> by_address_;
};

}  // namespace nrs::client
