#pragma once

#include <array>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <new>
#include <utility>

namespace nrs {

using Duration = std::chrono::nanoseconds;
/// The scheduler never reads a clock. Any origin will do, as long as time does not run backwards.
using Time = std::chrono::time_point<std::chrono::steady_clock, Duration>;

enum class Direction : std::uint8_t { kRead, kWrite };

struct TenantAccount;

/// One contiguous read or write. The caller owns it, usually as the base of a larger struct, and
/// keeps it alive and unchanged from enqueue() until complete() or a successful cancel().
/// It can then be used again.
class Request {
 public:
  enum class Stage : std::uint8_t { kIdle, kQueued, kInFlight };
  static constexpr std::size_t kStateSize = 160;

  /// Whatever is laid out contiguously on the device: an inode number, say.
  std::uint64_t object = 0;
  std::uint64_t offset = 0;
  std::uint32_t length = 0;
  Direction direction = Direction::kRead;
  /// It makes the object durable. Give it Direction::kWrite, and as `length` what it has to write.
  bool is_sync = false;
  /// The caller will enqueue the next part of the object soon after this is dispatched. Its turn
  /// then does not end for lack of requests.
  bool more_follows = false;
  /// An index into PolicyConfig::classes. An index past the list counts as 0.
  std::uint16_t class_id = 0;
  /// The tenant's weight, up to TenantConfig::kMaxWeight, for a caller that keeps weights itself.
  /// Zero leaves it to Scheduler::set_tenant().
  std::uint16_t weight = 0;
  /// The longest time from arrival to completion that the client accepts. Zero states none.
  Duration service_limit{};
  /// Adjacent requests with the same key may be dispatched as one; see merged(). Zero never merges.
  std::uintptr_t merge_key = 0;
  /// Whom it is for: a user, say. frr gives each tenant the same device time.
  std::uint64_t tenant = 0;
  /// The device time to charge for it, up to an hour. Zero leaves that to the scheduler.
  Duration own_cost{};

  Request() = default;
  Request(const Request&) = delete;
  Request& operator=(const Request&) = delete;
  ~Request() = default;

  [[nodiscard]] Stage stage() const { return stage_; }
  [[nodiscard]] Time arrival() const { return arrival_; }
  /// Once it has completed: how long it was queued, and what it has been charged.
  [[nodiscard]] Duration wait_time() const { return dispatched_ - arrival_; }
  [[nodiscard]] Duration device_time() const { return cost_; }
  /// For policies: the weight that holds for it.
  [[nodiscard]] std::uint16_t tenant_weight() const { return tenant_weight_; }

  /// The request that was dispatched as one with this, and starts where this ends; or null.
  /// It holds from next() until this request is enqueued again.
  [[nodiscard]] Request* merged() const { return newer_; }

  /// For policies: whether this may be merged onto the end of `last`.
  [[nodiscard]] bool continues(const Request& last) const {
    return offset == last.offset + last.length && object == last.object &&
           merge_key == last.merge_key && direction == last.direction && tenant == last.tenant &&
           !is_sync && !last.is_sync;
  }

  /// For policies: builds their links inside the request, so that queueing allocates nothing.
  /// The state is never destroyed, so it must own nothing.
  template <class State, class... Args>
  State& emplace_state(Args&&... args) {
    static_assert(sizeof(State) <= kStateSize && alignof(State) <= alignof(std::uint64_t));
    return *new (state_.data()) State(std::forward<Args>(args)...);
  }

  /// For policies: what emplace_state() built.
  template <class State>
  State& state() {
    return *std::launder(reinterpret_cast<State*>(state_.data()));
  }
  template <class State>
  [[nodiscard]] const State& state() const {
    return *std::launder(reinterpret_cast<const State*>(state_.data()));
  }

 private:
  friend class Scheduler;
  friend class Tenants;
  friend class Window;

  std::uint16_t tenant_weight_ = 1;
  Stage stage_ = Stage::kIdle;
  bool sought_ : 1 = false;
  bool sought_far_ : 1 = false;
  bool is_delayed_ : 1 = false;  // by its tenant's limit; no policy has it yet
  std::uint32_t generation_ = 0;
  std::uint32_t period_ = 0;  // of the window, when it was dispatched
  float load_ = 0;            // the part of the window that it fills
  Time arrival_;
  Time dispatched_;
  Duration cost_{};
  TenantAccount* account_ = nullptr;
  Request* older_ = nullptr;
  Request* newer_ = nullptr;  // in flight: the next of a merge
  alignas(std::uint64_t) std::array<std::byte, kStateSize> state_;
};

}  // namespace nrs
