#pragma once

#include "server/src/files/read_request.hpp"

namespace nrs::server {

/// The reads of one connection that wait for the same things. Each queue can always claim some
/// memory, so a slow class, a slow device or a large read holds up only its own kind.
class IssueQueue : io::NonMovable {
 public:
  struct Kind {
    const Device* device = nullptr;
    std::uint16_t class_id = 0;
    bool has_deadline = false;
    bool is_small = false;
    bool has_user_limit = false;

    bool operator==(const Kind&) const = default;
  };

  /// `on_change` is deferred when a wait for a throttle is over.
  IssueQueue(const Kind& its_kind, io::Loop& loop, io::DeferredCall& on_change);

  /// Whether the next chunk may start as far as `throttle` is concerned.
  /// If not, it is booked, and the queue is throttled() until its time.
  bool passes(const Throttles& throttle, std::uint32_t bytes, std::uint32_t requests);
  [[nodiscard]] bool throttled() const { return booked_time_.armed(); }
  void cancel_booking();

  const Kind kind;
  io::List<ReadRequest, Unissued> unissued;
  std::size_t claimed = 0;

 private:
  struct Booking {
    Throttles throttle;
    std::uint32_t bytes = 0;
    std::uint32_t requests = 0;

    bool operator==(const Booking&) const = default;
  };

  io::Loop& loop_;
  Booking booking_;
  io::Timer booked_time_;
};

}  // namespace nrs::server
