#pragma once

#include <atomic>
#include <mutex>
#include <optional>
#include <string>

namespace nrs::server {

/// The redirect that a draining or overloaded server answers opens and reads with. Any thread may
/// call.
class WayBack {
 public:
  /// The key in a path's query that names servers which have sent the client back.
  static constexpr std::string_view kBusyKey = "nrs.busy";

  void set(std::optional<std::string> redirect) {
    const std::lock_guard lock(mutex_);
    is_set_ = redirect.has_value();
    if (redirect) redirect_ = std::move(*redirect);
  }

  [[nodiscard]] bool is_set() const { return is_set_.load(std::memory_order_relaxed); }

  /// After is_set() has held.
  std::string take() {
    const std::lock_guard lock(mutex_);
    ++taken_;
    return redirect_;
  }

  [[nodiscard]] std::uint64_t times_taken() const { return taken_; }

 private:
  std::mutex mutex_;
  std::atomic<bool> is_set_ = false;
  std::atomic<std::uint64_t> taken_ = 0;
  std::string redirect_;
};

}  // namespace nrs::server
