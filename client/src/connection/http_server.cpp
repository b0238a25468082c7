#include "client/src/connection/http_server.hpp"

#include <algorithm>
#include <cassert>

namespace nrs::client {

HttpServer::HttpServer(io::Loop& loop, std::size_t max_requests, io::Clock::duration longest_pause)
    : loop_(loop),
      max_requests_(max_requests),
      longest_pause_(longest_pause),
      limit_(max_requests) {}

void HttpServer::wait_for_turn(Waiter& waiter) {
  waiters_.push_back(waiter);
  loop_.defer(give_turns_);
}

void HttpServer::end_turn() {
  assert(in_flight_ > 0);
  --in_flight_;
  if (!waiters_.empty()) loop_.defer(give_turns_);
}

bool HttpServer::lower_limit() {
  const std::size_t before = limit_;
  limit_ = std::clamp<std::size_t>(in_flight_, 1, std::max<std::size_t>(limit_ - 1, 1));
  limit_changed_ = io::Clock::now();
  return limit_ < before || in_flight_ > 0;
}

void HttpServer::pause(io::Clock::duration time) {
  paused_until_ = std::max(paused_until_, io::Clock::now() + time);
  loop_.defer(give_turns_);
}

io::Clock::duration HttpServer::pause_left() const {
  return std::max(paused_until_ - io::Clock::now(), io::Clock::duration::zero());
}

bool HttpServer::is_silent_for(io::Clock::duration time) const {
  const io::Clock::time_point now = io::Clock::now();
  return now < paused_until_ || (in_flight_ > 0 && now > silent_since_ + time);
}

void HttpServer::give_turns() {
  const std::shared_ptr<HttpServer> alive = shared_from_this();
  const io::Clock::time_point now = io::Clock::now();
  if (now < paused_until_ && paused_until_ <= now + longest_pause_) {
    loop_.arm(pause_over_, paused_until_);
    return;
  }
  if (limit_ < max_requests_ && now >= limit_changed_ + kRecoveryInterval) {
    ++limit_;
    limit_changed_ = now;
  }
  while (in_flight_ < limit_ && !waiters_.empty()) {
    if (in_flight_++ == 0) silent_since_ = now;
    const std::function<void()> on_turn = io::take_front(waiters_).on_turn;
    on_turn();
  }
}

}  // namespace nrs::client
