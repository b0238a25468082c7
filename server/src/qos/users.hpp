// The users of a server, and what each has got. Any thread may call.
#pragma once

#include <atomic>
#include <list>
#include <map>

#include <nrs/server/server.hpp>

#include "server/src/base/identity.hpp"
#include "server/src/qos/shared_throttle.hpp"
#include "server/src/qos/usage_report.hpp"

namespace nrs::server {

/// Who a client counts as. The same text is another user if it is of another kind.
struct UserName {
  static UserName of(const Identity& client, FairBy fair_by);
  [[nodiscard]] std::string key() const;

  std::string_view kind;  ///< "authenticated", "login" or "address"
  std::string name;
  std::string issuer{};
};

/// Any thread may add to it: a request's turn can come on another loop than its own.
class RelaxedCounter {
 public:
  void add(std::int64_t amount) { value_.fetch_add(amount, std::memory_order_relaxed); }
  [[nodiscard]] std::int64_t get() const { return value_.load(std::memory_order_relaxed); }

 private:
  std::atomic<std::int64_t> value_ = 0;
};

class User;

/// Counts what one open file, or one fetch, gets. That is added to its user's when it is read, so
/// that the loops share no counter.
class Account : public io::ListHook<> {
 public:
  Account(std::shared_ptr<User> its_user, std::string path);
  ~Account();

  /// For a request whose turn has ended.
  void count(const Request& request, Time now);
  [[nodiscard]] Usage usage() const;

  const std::shared_ptr<User> user;
  RelaxedCounter read_bytes;
  RelaxedCounter written_bytes;
  RelaxedCounter queued;

 private:
  friend class User;

  std::string path_;
  Time opened_at_ = io::Clock::now();
  std::atomic<Time> used_at_ = Time::min();
  RelaxedCounter requests_;
  RelaxedCounter device_time_;
  RelaxedCounter wait_time_;
};

class User : io::NonMovable {
 public:
  User(UserName its_name, std::uint64_t number) : name(std::move(its_name)), tenant(number) {}

  /// All of the user's files that have this limit get the same one.
  std::shared_ptr<SharedThrottle> throttle(const RateLimit& limit);
  /// Adds nothing for a user who has long been away.
  void report(UserTableReport& report) const;

  const UserName name;
  const std::uint64_t tenant;

 private:
  friend class Account;

  mutable std::mutex mutex_;
  io::List<Account> accounts_;
  Usage closed_;
  Time created_at_ = io::Clock::now();
  Time closed_at_ = created_at_;
  std::vector<std::pair<RateLimit, std::shared_ptr<SharedThrottle>>> throttles_;
};

/// A user with no file open is remembered until kMaxUsers others have opened one, so coming back
/// escapes neither a debt at a device nor a limit.
class UserTable {
 public:
  static constexpr std::size_t kMaxUsers = 32'768;

  std::shared_ptr<User> find(const UserName& name);
  void report(UserTableReport& report) const;

 private:
  using Users = std::list<std::shared_ptr<User>>;

  void forget_oldest();

  mutable std::mutex mutex_;
  Users users_;  // the latest to be found is last
  std::map<std::string, Users::iterator> by_key_;
  std::uint64_t tenants_ = 0;
};

}  // namespace nrs::server
