#include "client/src/logic/request_window.hpp"

#include <algorithm>

namespace nrs::client {
namespace {

// Tiny extents cost a server as much as a page, and this also bounds the requests under way.
constexpr std::uint64_t kLeastExtentLoad = 4 << 10;
// Nearby, this covers a disk's seek and a busy host's time slice.
constexpr Duration kLeastWindowTime = 25ms;

}  // namespace

Flow::Ticket Flow::send(const Piece& piece, Time now) {
  if (load_ == 0) silent_since_ = now;
  const std::uint64_t load = std::max(size_of(piece), piece.size() * kLeastExtentLoad);
  load_ += load;
  return {now, load, load_};
}

void Flow::answered(const Ticket& ticket, Time now) {
  responses_.record(ticket.sent, now, now - silent_since_);
  dropped(ticket, now);

  const Duration response = std::max(now - ticket.sent, Duration(1));
  shortest_ = std::min(shortest_, response);
  const Duration target = std::max(2 * shortest_, kLeastWindowTime);
  // By Little's law, this much under way would be answered in the target time.
  const double fitting =
      static_cast<double>(ticket.load_ahead) * (std::chrono::duration<double>(target) / response);
  const auto fit = static_cast<std::uint64_t>(std::min(fitting, double{kMaxWindow}));
  window_ = response <= target ? std::clamp(fit, window_, window_ + ticket.load)
                               : std::clamp(fit, window_ - std::min(window_, ticket.load), window_);
  window_ = std::max(window_, kMinWindow);
}

void Flow::dropped(const Ticket& ticket, Time now) {
  load_ -= ticket.load;
  silent_since_ = now;
}

Time Flow::late_at(Duration quality, Time now) const {
  if (load_ == 0) return Time::max();
  if (now < silent_since_ + kMinTimeout) return silent_since_ + kMinTimeout;
  return silent_since_ +
         std::max(2 * longest_response(silent_since_), Rules::kSpeculationRatio * quality);
}

}  // namespace nrs::client
