#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include <nrs/request.hpp>

namespace nrs {

/// Estimates how long a request that arrives now will take, from those that ended lately. It looks
/// back over a window of time, which slides a sub-window at a time.
class Estimator {
 public:
  enum class Method : std::uint8_t {
    kMax,  ///< the longest service time in the window
    kLcf,  ///< the least-squares line through each sub-window's longest, read at the present
    kAet,  ///< the worst sub-window's working time for each request, times the requests ahead
  };

  /// Throws std::invalid_argument unless there are 1 to 1,000 sub-windows of 1 ms to 24 h.
  explicit Estimator(Duration window = std::chrono::seconds(50), std::size_t sub_windows = 5);

  /// A request has ended. `work` is the server's working time since the one before it ended.
  void record(Time arrival, Time now, Duration work) {
    if (now >= newest_ends_) slide(now);
    SubWindow& newest = sub_windows_.back();
    ++newest.count;
    newest.work += work;
    if (now - arrival < newest.longest) return;
    newest.longest = now - arrival;
    newest.longest_arrival = arrival;
  }

  /// Zero if nothing ended within the window; 24 h at most.
  [[nodiscard]] Duration estimate(Method method, Time now, std::size_t requests_ahead) const;

 private:
  struct SubWindow {
    std::uint64_t count = 0;
    Duration work{};
    Duration longest{};
    Time longest_arrival;
  };

  [[nodiscard]] std::size_t expired(Time now) const;
  void slide(Time now);

  Duration step_{};
  std::vector<SubWindow> sub_windows_;  // the oldest first
  Time newest_ends_ = Time::min();
};

}  // namespace nrs
