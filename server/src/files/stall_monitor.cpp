#include "server/src/files/stall_monitor.hpp"

#include "io/src/socket.hpp"
#include "server/src/base/log.hpp"

namespace nrs::server {

void StallMonitor::note_starved() {
  if (!check_.armed()) loop_.arm(check_, std::chrono::seconds(1));
}

void StallMonitor::close_stalled() {
  constexpr unsigned kMostStalledSeconds = 5;
  for (WatchedClient& each : watched_) {
    io::Stream& stream = each.stream_;
    const bool has_moved =
        std::exchange(each.bytes_sent_, stream.bytes_sent()) != stream.bytes_sent();
    each.stalled_seconds_ = has_moved || !each.holds_data_() ? 0 : each.stalled_seconds_ + 1;
    if (each.stalled_seconds_ < kMostStalledSeconds || stream.closed()) continue;
    log(Level::kWarning,
        "ending the connection of {}: it takes no data, and buffer-memory is used up",
        io::peer_endpoint(stream.fd()).to_string());
    stream.close(ENOBUFS);
  }
}

}  // namespace nrs::server
