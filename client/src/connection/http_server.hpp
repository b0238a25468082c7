#pragma once

#include <functional>
#include <memory>
#include <string>

#include "io/src/task.hpp"

namespace nrs::client {

/// What all requests to one HTTP server share. Each needs a connection to itself, so they wait here
/// for their turn, in order.
class HttpServer : public std::enable_shared_from_this<HttpServer>, io::NonMovable {
 public:
  static constexpr std::size_t kMaxRequests = 16;
  /// After a refusal, the limit rises again by one in each of these.
  static constexpr std::chrono::seconds kRecoveryInterval{5};

  struct Waiter : io::ListHook<HttpServer> {
    explicit Waiter(std::function<void()> work) : on_turn(std::move(work)) {}
    std::function<void()> on_turn;
  };

  /// Nobody is kept waiting by a pause of over `longest_pause`; see pause_left().
  HttpServer(io::Loop& loop, std::size_t max_requests, io::Clock::duration longest_pause);

  /// The turn comes later, from the loop, and lasts until end_turn().
  void wait_for_turn(Waiter& waiter);
  void end_turn();

  /// The server has refused a request as too busy, and that has ended its turn. Returns whether
  /// fewer will be sent at once from now on.
  bool lower_limit();
  void pause(io::Clock::duration time);
  /// If this is above zero at a request's turn, the request should fail.
  [[nodiscard]] io::Clock::duration pause_left() const;

  void note_heard(io::Clock::time_point now) { silent_since_ = now; }
  /// Whether it has kept us waiting for longer than `time`, or has asked us to wait.
  [[nodiscard]] bool is_silent_for(io::Clock::duration time) const;

  /// Set once it has asked for one.
  std::string token;

 private:
  void give_turns();

  io::Loop& loop_;
  std::size_t max_requests_;
  io::Clock::duration longest_pause_;
  std::size_t limit_;
  std::size_t in_flight_ = 0;
  io::Clock::time_point limit_changed_;
  io::Clock::time_point paused_until_;
  io::Clock::time_point silent_since_;
  io::List<Waiter, HttpServer> waiters_;
  io::DeferredCall give_turns_{[this] { give_turns(); }};
  io::Timer pause_over_{[this] { give_turns(); }};
};

}  // namespace nrs::client
