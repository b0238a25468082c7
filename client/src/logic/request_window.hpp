#pragma once

#include <nrs/estimator.hpp>

#include "client/src/logic/balancer_config.hpp"
#include "client/src/logic/split.hpp"

namespace nrs::client {

/// The traffic with one source: how much is under way, how much should be, and whether the source
/// has been silent for too long.
///
/// A piece that is sent can no longer be stolen, so the window is just large enough to keep the
/// link full: what the source delivers in twice its shortest response time. It grows by a piece for
/// each answer that came within that time, and shrinks by one for each that did not.
class RequestWindow {
 public:
  static constexpr std::uint64_t kMinWindow = 2 * kPieceSize;
  static constexpr std::uint64_t kMaxWindow = 64 << 20;
  static constexpr Duration kMinTimeout = 100ms;

  struct SendRecord {
    Time sent;
    std::uint64_t load = 0;
    std::uint64_t load_ahead = 0;  ///< with its own
  };

  SendRecord send(const Piece& piece, Time now);
  void answered(const SendRecord& send_record, Time now);
  /// The piece has failed, which says nothing of the link.
  void dropped(const SendRecord& send_record, Time now);

  /// In bytes, though a small extent counts as a page.
  [[nodiscard]] std::uint64_t load() const { return load_; }
  [[nodiscard]] std::uint64_t limit() const { return limit_; }

  /// Of those in the 10 s before `time`.
  [[nodiscard]] Duration longest_response(Time time) const {
    return responses_.estimate(Estimator::Method::kMax, time, 0);
  }
  /// If nothing is heard before the time that this returns, ask again; if that time has come, the
  /// source is late.
  [[nodiscard]] Time late_at(Duration quality, Time now) const;

 private:
  std::uint64_t load_ = 0;
  std::uint64_t limit_ = 2 * kMinWindow;
  Duration shortest_ = Duration::max();
  Time silent_since_;
  Estimator responses_{10s, 5};
};

}  // namespace nrs::client
