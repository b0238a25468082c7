#pragma once

#include <atomic>
#include <mutex>
#include <optional>
#include <string>

#include "io/src/endpoint.hpp"

namespace nrs::server {

/// The redirect that a draining or overloaded server answers opens and reads with. Any thread may
/// call.
class WayBack {
 public:
  /// The key in a path's query that names servers which have sent the client back.
  static constexpr std::string_view kBusyKey = "nrs.busy";

  struct Redirect {
    io::Endpoint redirector;
    std::string query;
  };

  /// With `query`, clients are sent to `redirector`.
  void set(const std::optional<io::Endpoint>& redirector, const std::optional<std::string>& query) {
    const std::lock_guard lock(mutex_);
    has_redirector_ = redirector.has_value();
    if (redirector) redirect_.redirector = *redirector;
    if (query) redirect_.query = *query;
    is_set_ = redirector && query;
  }

  std::optional<io::Endpoint> redirector() {
    const std::lock_guard lock(mutex_);
    return has_redirector_ ? std::optional(redirect_.redirector) : std::nullopt;
  }

  [[nodiscard]] bool is_set() const { return is_set_.load(std::memory_order_relaxed); }

  void set_draining(bool draining) { is_draining_ = draining; }
  [[nodiscard]] bool is_draining() const { return is_draining_; }

  /// After is_set() has held.
  Redirect take() {
    const std::lock_guard lock(mutex_);
    ++taken_;
    return redirect_;
  }

  [[nodiscard]] std::uint64_t times_taken() const { return taken_; }

 private:
  std::mutex mutex_;
  std::atomic<bool> is_set_ = false;
  std::atomic<bool> is_draining_ = false;
  std::atomic<std::uint64_t> taken_ = 0;
  bool has_redirector_ = false;
  Redirect redirect_;
};

}  // namespace nrs::server
