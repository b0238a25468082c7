#include "server/src/files/splice_guard.hpp"

#include <netinet/in.h>
#include <netinet/tcp.h>

#include <algorithm>
#include <array>

namespace nrs::server {
namespace {

// No event says that a client has read its data. It is asked after an eighth of the time that it
// has taken so far, within these bounds.
constexpr Duration kShortestDeliveryPoll = std::chrono::microseconds(40);
constexpr Duration kLongestDeliveryPoll = std::chrono::seconds(1);
// Over three jumbo frames, so that the acknowledgement of the spliced data is not delayed.
constexpr std::uint32_t kRemoteTail = 32 << 10;

// Each spliced reply takes one more round trip, which on a long link costs more than a copy.
bool is_near(int socket) {
  constexpr std::uint32_t kMostMicroseconds = 1000;
  // The C library's tcp_info ends before the least round trip, which delayed answers do not raise.
  struct {
    std::array<char, 148> before;
    std::uint32_t min_rtt;
  } info{};
  socklen_t size = sizeof info;
  return getsockopt(socket, IPPROTO_TCP, TCP_INFO, &info, &size) == 0 &&
         info.min_rtt <= kMostMicroseconds;
}

}  // namespace

std::optional<std::uint32_t> SpliceGuard::copied_tail() {
  if (tracker_ || stream_.is_encrypted()) return copied_tail_;
  using Peer = io::DeliveryTracker::Peer;
  const Peer peer = tracker_.emplace(stream_, sockets_).peer();
  if (peer == Peer::kLocal) copied_tail_ = 0;
  if (peer == Peer::kRemote && is_near(stream_.fd())) copied_tail_ = kRemoteTail;
  return copied_tail_;
}

void SpliceGuard::hold(const ReadRequest& request) {
  if (held_.empty()) {
    waiting_since_ = io::Clock::now();
    loop_.arm(poll_, waiting_since_ + kShortestDeliveryPoll);
  }
  held_.push_back({request.ranges.front().file, request.progress.spliced_until, request.read_id()});
}

void SpliceGuard::poll() {
  const auto waiting = std::ranges::find_if(held_, [this](const Held& each) {
    return !tracker_.value().has_delivered(each.spliced_until) ||
           (each.file->file.is_locked() && each.file->is_unchanged());
  });
  const Time now = io::Clock::now();
  if (waiting != held_.begin()) {
    std::for_each(held_.begin(), waiting, [this](const Held& each) { end_reply(each); });
    held_.erase(held_.begin(), waiting);
    waiting_since_ = now;
    loop_.defer(on_change_);
  }
  if (held_.empty()) return;
  loop_.arm(poll_, now + std::clamp<Duration>((now - waiting_since_) / 8, kShortestDeliveryPoll,
                                              kLongestDeliveryPoll));
}

// A file that is longer now may still have been shorter in between.
void SpliceGuard::end_reply(const Held& held) {
  Result<> outcome;
  if (!held.file->is_unchanged()) {
    outcome = fail(std::errc::io_error, "{} has changed while it was being sent; read it again",
                   held.file->path());
    log(Level::kWarning, "{}", outcome.error().message);
  }
  sink_.send_end(held.read, outcome);
}

}  // namespace nrs::server
