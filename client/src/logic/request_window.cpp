#include "client/src/logic/request_window.hpp"

#include <algorithm>
#include <cassert>

namespace nrs::client {
namespace {

// Tiny extents cost a server as much as a page, and this also bounds the requests under way.
constexpr std::uint64_t kLeastExtentLoad = 4 << 10;
// Nearby, this covers a disk's seek and a busy host's time slice.
constexpr Duration kLeastWindowTime = 25ms;

}  // namespace

RequestWindow::SendRecord RequestWindow::send(const Piece& piece, Time now) {
  if (load_ == 0) silent_since_ = now;
  const std::uint64_t load = std::max(size_of(piece), piece.size() * kLeastExtentLoad);
  load_ += load;
  return {now, load, load_};
}

void RequestWindow::answered(const SendRecord& send_record, Time now) {
  responses_.record(send_record.sent, now, now - silent_since_);
  dropped(send_record, now);

  const Duration response = std::max(now - send_record.sent, Duration(1));
  shortest_ = std::min(shortest_, response);
  const Duration target = std::max(2 * shortest_, kLeastWindowTime);
  // By Little's law, this much under way would be answered in the target time.
  const double fitting = static_cast<double>(send_record.load_ahead) *
                         (std::chrono::duration<double>(target) / response);
  const auto fit = static_cast<std::uint64_t>(std::min(fitting, double{kMaxWindow}));
  limit_ = response <= target
               ? std::clamp(fit, limit_, limit_ + send_record.load)
               : std::clamp(fit, limit_ - std::min(limit_, send_record.load), limit_);
  limit_ = std::max(limit_, kMinWindow);
}

void RequestWindow::dropped(const SendRecord& send_record, Time now) {
  assert(send_record.load <= load_);
  load_ -= send_record.load;
  silent_since_ = now;
}

Time RequestWindow::late_at(Duration quality, Time now) const {
  if (load_ == 0) return Time::max();
  if (now < silent_since_ + kMinTimeout) return silent_since_ + kMinTimeout;
  return silent_since_ +
         std::max(2 * longest_response(silent_since_), BalancerConfig::kSpeculationRatio * quality);
}

}  // namespace nrs::client
