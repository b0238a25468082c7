#include "tools/load/steady_state.hpp"

#include <algorithm>
#include <cmath>

namespace nrs::load {

void SteadyState::add(Sample sample) {
  samples_.push_back(sample);
  if (samples_.size() > window()) samples_.pop_front();
}

// A device that has stopped is not steady.
bool SteadyState::is_attained() const {
  return samples_.size() == window() && mean().iops > 0 && std::abs(measure()) < criterion_->limit;
}

SteadyState::Sample SteadyState::mean() const {
  Sample mean;
  for (const Sample& each : samples_) {
    mean.iops += each.iops / static_cast<double>(samples_.size());
    mean.bandwidth += each.bandwidth / static_cast<double>(samples_.size());
  }
  return mean;
}

// By least squares, with time counted from the middle of the window.
double SteadyState::slope() const {
  const double step = std::chrono::duration<double>(criterion_->interval).count();
  double time = -step * (static_cast<double>(samples_.size()) - 1) / 2;
  double products = 0;
  double squares = 0;
  for (const Sample& each : samples_) {
    products += time * value_of(each);
    squares += time * time;
    time += step;
  }
  return squares > 0 ? products / squares : 0;
}

double SteadyState::max_deviation() const {
  const double middle = value_of(mean());
  double most = 0;
  for (const Sample& each : samples_) most = std::max(most, std::abs(value_of(each) - middle));
  return most;
}

double SteadyState::measure() const {
  const double amount = criterion_->is_of_slope ? slope() : max_deviation();
  const double middle = value_of(mean());
  return criterion_->is_percent && middle > 0 ? 100 * amount / middle : amount;
}

}  // namespace nrs::load
