#pragma once

#include <map>
#include <mutex>
#include <stop_token>

#include <nrs/request.hpp>

#include "io/src/blocking_pool.hpp"

namespace nrs::server {

/// Brings files here on threads of its own: once, however many ask. Any thread may call.
class BackgroundFetcher : io::NonMovable {
 public:
  using Work = std::function<Result<>(const std::stop_token& stop)>;

  /// Long enough for every client that is waiting to come back and hear of it.
  static constexpr std::chrono::seconds kKeepsSuccess{2};
  static constexpr std::chrono::seconds kKeepsFailure{5};

  explicit BackgroundFetcher(unsigned at_once) : threads_(at_once) {}
  ~BackgroundFetcher() { stop_.request_stop(); }

  /// How a recent fetch of `path` has ended, or kRetryLater while it goes on.
  std::optional<Result<>> outcome(const std::string& path);
  /// Does nothing if outcome() has one. Returns false if too many are waiting.
  bool start(const std::string& path, Work work);

 private:
  void forget_old();

  std::mutex mutex_;
  std::map<std::string, Result<>> outcomes_;
  std::multimap<Time, std::string> to_forget_;
  std::size_t unfinished_ = 0;
  std::stop_source stop_;
  io::BlockingPool threads_;
};

Error still_being_fetched(const std::string& path);

}  // namespace nrs::server
