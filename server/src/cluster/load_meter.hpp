#pragma once

#include <map>
#include <optional>
#include <string>

#include <nrs/request.hpp>

namespace nrs::server {

/// Turns samples of a server into its load, from 0 to 100.
///
/// The wait at its busiest device gives up to 100, by the square root, so that short waits differ
/// by more than a manager's fuzz; but only up to 75 while any class is better off. Busy processors
/// give up to 50: they make a server a worse choice, but clients are better off there than waiting.
class LoadMeter {
 public:
  struct Queue {
    std::uint64_t queued = 0;
    std::uint64_t done = 0;  ///< since the start
    Duration expected_wait{};
    Duration least_wait = expected_wait;  ///< of the class that is best off
    std::uint64_t stalled = 0;
  };

  struct Sample {
    Time at;
    Duration processor_time{};  ///< since the start
    std::map<std::string, Queue> devices{};
  };

  /// A wait of `overload` is a load of 100.
  LoadMeter(Duration overload, unsigned cores) : overload_(overload), cores_(cores) {}

  unsigned measure(const Sample& sample);
  [[nodiscard]] bool is_overload(Duration wait) const { return wait >= overload_; }
  /// Whether, at the latest sample, a device had ended no request for the whole overload wait.
  [[nodiscard]] bool has_hung_device() const { return has_hung_device_; }

 private:
  struct Progress {
    std::uint64_t done = 0;
    Time at;
  };

  [[nodiscard]] double load_of(Duration wait) const;

  Duration overload_;
  unsigned cores_;
  bool has_hung_device_ = false;
  std::optional<Sample> last_;
  std::map<std::string, Progress> progress_;
};

}  // namespace nrs::server
