#pragma once

#include <condition_variable>
#include <memory>
#include <mutex>
#include <thread>

#include <nrs/server/access.hpp>

#include "server/src/auth/jwt.hpp"
#include "server/src/auth/key_cache.hpp"

namespace nrs::server {

/// The public keys of one issuer. They are fetched over HTTPS on a thread of their own, and those
/// that have not expired are used meanwhile. Any thread may call.
class IssuerKeys {
 public:
  explicit IssuerKeys(Issuer its_issuer) : issuer(std::move(its_issuer)) {}

  /// Fails if keys cannot be fetched on this system.
  static Result<> check_support();

  /// It waits for the issuer only if it has no key for `token`.
  Result<> verify(const Jwt& token);

  const Issuer issuer;

 private:
  using Clock = std::chrono::steady_clock;

  void start_fetch();

  std::mutex mutex_;
  std::condition_variable fetched_;
  std::shared_ptr<const KeySet> keys_;
  bool is_fetching_ = false;
  std::optional<Clock::time_point> fetch_began_;
  std::string last_failure_;
  std::jthread fetcher_;
};

}  // namespace nrs::server
