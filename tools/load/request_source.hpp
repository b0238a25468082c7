#pragma once

#include "tools/load/access_pattern.hpp"

namespace nrs::load {

/// The requests of one job instance, and when it has made enough of them. They come from an
/// AccessPattern or an IoLog, or there is one for each file.
///
/// A *round* is one of the job's `loops`. A job that is time_based has as many as fit.
class RequestSource {
 public:
  /// `sizes` are those of the instance's files.
  static Result<RequestSource> create(const JobInstance& instance,
                                      std::span<const std::uint64_t> sizes);

  [[nodiscard]] bool has_begun() const { return made_ > 0; }
  [[nodiscard]] bool has_more() const { return left_.bytes > 0 && left_.requests > 0; }
  [[nodiscard]] bool is_round_over() const {
    return in_round_.bytes >= round_.bytes || in_round_.requests >= round_.requests;
  }
  void begin_round() { in_round_ = {}; }

  /// For an IoLog: how long after the start the next request is due.
  [[nodiscard]] std::optional<Duration> next_due() const;
  /// A pattern takes the direction that `request` has. One in the ramp time does not `count`.
  /// Gives its bytes.
  std::uint64_t next(IoLog::Entry& request, bool counts);
  /// See AccessPattern.
  [[nodiscard]] std::uint64_t passes() const { return pattern_ ? pattern_->passes() : 0; }

 private:
  struct Amount {
    std::uint64_t bytes = 0;
    std::uint64_t requests = 0;
  };

  explicit RequestSource(const JobInstance& instance)
      : job_(instance.job), files_(instance.files.size()) {}
  Result<> follow_pattern(const JobInstance& instance, std::span<const std::uint64_t> sizes);
  Result<> follow_io_log(std::span<const std::uint64_t> sizes);

  const Job* job_;
  std::size_t files_;
  std::optional<AccessPattern> pattern_;
  std::vector<IoLog::Entry> entries_;
  std::uint64_t made_ = 0;
  Amount round_{UINT64_MAX, UINT64_MAX};
  Amount in_round_;
  Amount left_{UINT64_MAX, UINT64_MAX};
};

}  // namespace nrs::load
