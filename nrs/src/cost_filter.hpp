#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace nrs {

/// Estimates the unit costs of a device from rounds of work: so many seeks, bytes and syncs took so
/// long. It is a Kalman filter on the logarithms of the costs, which keeps them positive and makes
/// a disk as quick to learn as flash. What the rounds cannot tell apart stays as it was believed.
class CostFilter {
 public:
  enum Term : std::uint8_t { kReadSeek, kReadByte, kWriteSeek, kWriteByte, kSync, kTerms };
  using Vector = std::array<double, kTerms>;

  CostFilter();

  void update(const Vector& amounts, double nanoseconds);
  /// For what is known by other means.
  void limit(Term term, double most_nanoseconds);
  /// A guess, which counts only as far as the rounds have left `term` open.
  void suggest(Term term, double nanoseconds);

  /// In nanoseconds.
  [[nodiscard]] double cost(Term term) const;

 private:
  /// The cost that `logs` predict for `amounts`, and each term's part of it.
  struct Prediction {
    double log_total = 0;
    Vector parts{};
  };
  static Prediction predict(const Vector& logs, const Vector& amounts);
  [[nodiscard]] Vector times_covariance(const Vector& vector) const;
  void narrow(const Vector& spread, double variance);
  void allow_for_change(const Prediction& prediction, double error);

  Vector logs_{};
  std::array<Vector, kTerms> covariance_{};
};

}  // namespace nrs
