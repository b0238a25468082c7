#include "tools/common/report/histogram.hpp"

#include <cmath>

namespace nrs::report {

std::uint64_t Histogram::middle_of(std::size_t bucket) {
  const std::size_t shift = std::max<std::size_t>(bucket >> (kSignificantBits - 1), 1) - 1;
  const std::uint64_t lowest = (bucket - (shift << (kSignificantBits - 1))) << shift;
  return lowest + ((std::uint64_t{1} << shift) >> 1U);
}

void Histogram::widen(std::size_t bucket) {
  if (counts_.empty()) first_bucket_ = bucket;
  if (bucket < first_bucket_) {
    counts_.insert(counts_.begin(), first_bucket_ - bucket, 0);
    first_bucket_ = bucket;
  }
  counts_.resize(std::max(counts_.size(), bucket - first_bucket_ + 1));
}

void Histogram::merge(const Histogram& other) {
  if (other.count_ == 0) return;
  widen(other.first_bucket_);
  widen(other.first_bucket_ + other.counts_.size() - 1);
  for (std::size_t i = 0; i < other.counts_.size(); ++i) {
    counts_[other.first_bucket_ - first_bucket_ + i] += other.counts_[i];
  }
  count_ += other.count_;
  min_ = std::min(min_, other.min_);
  max_ = std::max(max_, other.max_);
  sum_ += other.sum_;
  sum_of_squares_ += other.sum_of_squares_;
}

double Histogram::mean() const { return count_ > 0 ? sum_ / static_cast<double>(count_) : 0; }

double Histogram::standard_deviation() const {
  if (count_ < 2) return 0;
  return std::sqrt(std::max(sum_of_squares_ - sum_ * mean(), 0.0) /
                   static_cast<double>(count_ - 1));
}

std::uint64_t Histogram::percentile(double percent) const {
  const double wanted = percent * static_cast<double>(count_) / 100;
  std::uint64_t seen = 0;
  for (std::size_t i = 0; i < counts_.size(); ++i) {
    seen += counts_[i];
    if (seen < count_ && static_cast<double>(seen) >= wanted) {
      return std::clamp(middle_of(first_bucket_ + i), min_, max_);
    }
  }
  return max_;
}

}  // namespace nrs::report
