#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <vector>

namespace nrs::report {

/// Counts values in buckets that are at most 1/64 of their value wide.
class Histogram {
 public:
  void add(std::uint64_t value) {
    const std::size_t bucket = bucket_of(value);
    if (bucket - first_bucket_ >= counts_.size()) widen(bucket);
    ++counts_[bucket - first_bucket_];
    ++count_;
    min_ = std::min(min_, value);
    max_ = std::max(max_, value);
    sum_ += static_cast<double>(value);
    sum_of_squares_ += static_cast<double>(value) * static_cast<double>(value);
  }

  void merge(const Histogram& other);

  // All are 0 for an empty histogram.
  [[nodiscard]] std::uint64_t count() const { return count_; }
  [[nodiscard]] std::uint64_t min() const { return std::min(min_, max_); }
  [[nodiscard]] std::uint64_t max() const { return max_; }
  [[nodiscard]] double mean() const;
  [[nodiscard]] double standard_deviation() const;
  /// The smallest value that `percent` of all are at or below, to within a bucket.
  [[nodiscard]] std::uint64_t percentile(double percent) const;

 private:
  static constexpr unsigned kSignificantBits = 7;

  static std::size_t bucket_of(std::uint64_t value) {
    const auto shift = static_cast<unsigned>(std::bit_width(value >> kSignificantBits));
    return (std::size_t{shift} << (kSignificantBits - 1)) + (value >> shift);
  }
  static std::uint64_t middle_of(std::size_t bucket);
  void widen(std::size_t bucket);

  // Only the buckets from the smallest value to the largest are kept.
  std::size_t first_bucket_ = 0;
  std::vector<std::uint64_t> counts_;
  std::uint64_t count_ = 0;
  std::uint64_t min_ = UINT64_MAX;
  std::uint64_t max_ = 0;
  double sum_ = 0;
  double sum_of_squares_ = 0;
};

}  // namespace nrs::report
