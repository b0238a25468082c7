#include <algorithm>
#include <span>
#include <stdexcept>

#include <nrs/estimator.hpp>

namespace nrs {
namespace {

using namespace std::chrono_literals;
using Seconds = std::chrono::duration<double>;

/// The least-squares line through some points.
class LinearFit {
 public:
  void add(double x, double y) {
    ++count_;
    x_ += x;
    y_ += y;
    xx_ += x * x;
    xy_ += x * y;
  }

  /// Points that all have one x give their mean.
  [[nodiscard]] double at_zero() const {
    if (count_ == 0) return 0;
    const double spread = xx_ - x_ * x_ / count_;
    const double slope = spread > 1e-9 ? (xy_ - x_ * y_ / count_) / spread : 0;
    return (y_ - slope * x_) / count_;
  }

 private:
  double count_ = 0;
  double x_ = 0;
  double y_ = 0;
  double xx_ = 0;
  double xy_ = 0;
};

}  // namespace

Estimator::Estimator(Duration window, std::size_t sub_windows) {
  if (sub_windows >= 1 && sub_windows <= 1000) step_ = window / static_cast<int>(sub_windows);
  if (step_ < 1ms || step_ > 24h) {
    throw std::invalid_argument("an estimator needs 1 to 1000 sub-windows of 1 ms to 24 h");
  }
  sub_windows_.resize(sub_windows);
}

std::size_t Estimator::expired(Time now) const {
  if (now < newest_ends_) return 0;
  if (newest_ends_ == Time::min()) return sub_windows_.size();
  return std::min(static_cast<std::size_t>((now - newest_ends_) / step_) + 1, sub_windows_.size());
}

void Estimator::slide(Time now) {
  const auto steps = static_cast<std::ptrdiff_t>(expired(now));
  const std::size_t count = sub_windows_.size();
  sub_windows_.erase(sub_windows_.begin(), sub_windows_.begin() + steps);
  sub_windows_.resize(count);
  newest_ends_ = steps < std::ssize(sub_windows_) ? newest_ends_ + steps * step_ : now + step_;
}

Duration Estimator::estimate(Method method, Time now, std::size_t requests_ahead) const {
  Seconds longest{};
  Seconds work_for_each{};
  LinearFit trend;  // times are counted from now
  for (const SubWindow& each : std::span(sub_windows_).subspan(expired(now))) {
    if (each.count == 0) continue;
    longest = std::max<Seconds>(longest, each.longest);
    work_for_each = std::max(work_for_each, Seconds(each.work) / static_cast<double>(each.count));
    trend.add(Seconds(each.longest_arrival - now).count(), Seconds(each.longest).count());
  }
  Seconds estimate = longest;
  if (method == Method::kLcf) estimate = Seconds(trend.at_zero());
  if (method == Method::kAet) estimate = work_for_each * static_cast<double>(requests_ahead);
  return std::chrono::round<Duration>(std::clamp<Seconds>(estimate, 0s, 24h));
}

}  // namespace nrs
