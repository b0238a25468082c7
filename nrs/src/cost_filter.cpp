#include "nrs/src/cost_filter.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

namespace nrs {
namespace {

using Vector = CostFilter::Vector;

struct Prior {
  double cost;    // in nanoseconds
  double spread;  // of its logarithm
  double least;
  double most;
};
// Bandwidths differ far less among devices than seeks do, so a surprise is first put down to seeks.
constexpr Prior kSeekPrior{100e3, 3, 10, 2e8};
constexpr Prior kBytePrior{1, 1, 1e-3, 1e6};
constexpr std::array kPriors{kSeekPrior, kBytePrior, kSeekPrior, kBytePrior,
                             Prior{1e6, 3, 10, 1e10}};

// Both are relative: the noise in the time of a round, and how far a cost drifts in one.
constexpr double kNoise = 0.15;
constexpr double kDrift = 0.015;
// Of the logarithm of a guess.
constexpr double kGuessSpread = 1;
// An error of this many deviations means that the load or the device has changed.
constexpr double kSurprise = 3;
// The prediction is far from linear in the logarithms, so the update is refined in small steps.
constexpr int kRefinements = 12;
constexpr double kLongestStep = 1;
// A device that is known needs one or two.
constexpr double kSettledStep = 1e-4;

double dot(const Vector& a, const Vector& b) {
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

}  // namespace

CostFilter::CostFilter() {
  for (std::size_t i = 0; i < kTerms; ++i) {
    logs_[i] = std::log(kPriors[i].cost);
    covariance_[i][i] = kPriors[i].spread * kPriors[i].spread;
  }
}

double CostFilter::cost(Term term) const { return std::exp(logs_[term]); }

void CostFilter::limit(Term term, double most_nanoseconds) {
  logs_[term] = std::min(logs_[term], std::log(std::max(most_nanoseconds, kPriors[term].least)));
}

void CostFilter::suggest(Term term, double nanoseconds) {
  const Vector spread = covariance_[term];
  const double variance = spread[term] + kGuessSpread * kGuessSpread;
  const double error =
      std::log(std::clamp(nanoseconds, kPriors[term].least, kPriors[term].most)) - logs_[term];
  for (std::size_t i = 0; i < kTerms; ++i) logs_[i] += spread[i] / variance * error;
  narrow(spread, variance);
}

void CostFilter::narrow(const Vector& spread, double variance) {
  for (std::size_t i = 0; i < kTerms; ++i) {
    for (std::size_t j = 0; j < kTerms; ++j) covariance_[i][j] -= spread[i] * spread[j] / variance;
  }
}

CostFilter::Prediction CostFilter::predict(const Vector& logs, const Vector& amounts) {
  Prediction prediction;
  double total = 0;
  for (std::size_t i = 0; i < kTerms; ++i) {
    if (amounts[i] > 0) total += prediction.parts[i] = amounts[i] * std::exp(logs[i]);
  }
  for (double& part : prediction.parts) part /= total;
  prediction.log_total = std::log(total);
  return prediction;
}

Vector CostFilter::times_covariance(const Vector& vector) const {
  Vector product{};
  for (std::size_t i = 0; i < kTerms; ++i) product[i] = dot(covariance_[i], vector);
  return product;
}

void CostFilter::allow_for_change(const Prediction& prediction, double error) {
  const double expected =
      dot(prediction.parts, times_covariance(prediction.parts)) + kNoise * kNoise;
  const double jump = error * error > kSurprise * kSurprise * expected ? error * error : 0;
  for (std::size_t i = 0; i < kTerms; ++i) {
    const double room = kPriors[i].spread * kPriors[i].spread - covariance_[i][i];
    covariance_[i][i] += std::clamp(room, 0.0, kDrift * kDrift + jump * prediction.parts[i] / 4);
  }
}

void CostFilter::update(const Vector& amounts, double nanoseconds) {
  if (std::ranges::max(amounts) == 0) return;
  const double measured = std::log(nanoseconds);
  Prediction prediction = predict(logs_, amounts);
  allow_for_change(prediction, measured - prediction.log_total);

  const Vector before = logs_;
  Vector spread{};
  double variance = 0;
  for (int i = 0; i < kRefinements; ++i) {
    spread = times_covariance(prediction.parts);
    variance = dot(prediction.parts, spread) + kNoise * kNoise;
    const double error = measured - prediction.log_total + dot(prediction.parts, logs_) -
                         dot(prediction.parts, before);
    double longest = 0;
    for (std::size_t term = 0; term < kTerms; ++term) {
      const double wanted = before[term] + spread[term] / variance * error;
      const double moved =
          std::clamp(logs_[term] + std::clamp(wanted - logs_[term], -kLongestStep, kLongestStep),
                     std::log(kPriors[term].least), std::log(kPriors[term].most));
      longest = std::max(longest, std::abs(moved - std::exchange(logs_[term], moved)));
    }
    if (longest < kSettledStep) break;
    prediction = predict(logs_, amounts);
  }
  narrow(spread, variance);
}

}  // namespace nrs
