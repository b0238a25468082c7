#include "server/src/qos/users.hpp"

#include <algorithm>
#include <cassert>

#include <fmt/core.h>

namespace nrs::server {
namespace {

constexpr std::size_t kMaxUserName = 512;
// Of one user. Only reloads and rules for paths give a user more than one.
constexpr std::size_t kMaxUserThrottles = 16;
constexpr std::chrono::minutes kUserReportedFor{5};
constexpr std::chrono::seconds kFileReportedFor{10};

void add_usage(Usage& total, const Usage& more) {
  for (const auto count :
       {&Usage::read_bytes, &Usage::written_bytes, &Usage::queued, &Usage::requests}) {
    total.*count += more.*count;
  }
  total.device_time += more.device_time;
  total.wait_time += more.wait_time;
}

}  // namespace

UserName UserName::of(const Identity& client, FairBy fair_by) {
  if (fair_by != FairBy::kAddress) {
    // An issuer's tokens that have no subject are one user, whatever login names come with them.
    if (const auto& proven = client.principal;
        proven && !(proven->user.empty() && proven->organisation.empty())) {
      return {"authenticated", proven->user.substr(0, kMaxUserName),
              proven->organisation.substr(0, kMaxUserName)};
    }
    if (!client.login_name.empty()) return {"login", client.login_name};
  }
  return {"address", client.address};
}

std::string UserName::key() const {
  return fmt::format("{} {} {}{}", kind, issuer.size(), issuer, name);
}

Account::Account(std::shared_ptr<User> its_user, std::string path)
    : user(std::move(its_user)), path_(std::move(path)) {
  const std::lock_guard lock(user->mutex_);
  user->accounts_.push_back(*this);
}

Account::~Account() {
  assert(queued.get() == 0);
  const std::lock_guard lock(user->mutex_);
  add_usage(user->closed_, usage());
  user->closed_at_ = io::Clock::now();
  unlink();
}

void Account::count(const Request& request, Time now) {
  requests_.add(1);
  device_time_.add(request.device_time().count());
  wait_time_.add(request.wait_time().count());
  used_at_.store(now, std::memory_order_relaxed);
}

Usage Account::usage() const {
  const auto of = [](const RelaxedCounter& counter) {
    return static_cast<std::uint64_t>(counter.get());
  };
  return {of(read_bytes),
          of(written_bytes),
          of(queued),
          of(requests_),
          Duration(device_time_.get()),
          Duration(wait_time_.get())};
}

std::shared_ptr<SharedThrottle> User::throttle(const RateLimit& limit) {
  const std::lock_guard lock(mutex_);
  for (const auto& [known, throttle] : throttles_) {
    if (known == limit) return throttle;
  }
  if (throttles_.size() == kMaxUserThrottles) throttles_.erase(throttles_.begin());
  return throttles_.emplace_back(limit, std::make_shared<SharedThrottle>(limit)).second;
}

void User::report(UserTableReport& report) const {
  const std::lock_guard lock(mutex_);
  if (accounts_.empty() && closed_at_ < report.at - kUserReportedFor) return;
  UserReport own{{tenant, created_at_, closed_}, name.kind, name.name, name.issuer};
  for (const Account& account : accounts_) {
    const Usage usage = account.usage();
    add_usage(own.usage, usage);
    ++own.open_files;
    if (usage.queued == 0 && account.used_at_.load() < report.at - kFileReportedFor) continue;
    const auto id = reinterpret_cast<std::uintptr_t>(&account);
    report.files.push_back({{id, account.opened_at_, usage}, account.path_, name.name});
  }
  report.users.push_back(std::move(own));
}

std::shared_ptr<User> UserTable::find(const UserName& name) {
  std::string key = name.key();
  const std::lock_guard lock(mutex_);
  if (const auto known = by_key_.find(key); known != by_key_.end()) {
    users_.splice(users_.end(), users_, known->second);
  } else {
    forget_oldest();
    users_.push_back(std::make_shared<User>(name, ++tenants_));
    by_key_.emplace(std::move(key), std::prev(users_.end()));
  }
  return users_.back();
}

// Those who have files open go to the back instead. They are bounded by the connections.
void UserTable::forget_oldest() {
  for (std::size_t left = users_.size(); left > 0 && users_.size() >= kMaxUsers; --left) {
    if (users_.front().use_count() > 1) {
      users_.splice(users_.end(), users_, users_.begin());
    } else {
      by_key_.erase(users_.front()->name.key());
      users_.pop_front();
    }
  }
}

void UserTable::report(UserTableReport& report) const {
  std::unique_lock lock(mutex_);
  const std::vector<std::shared_ptr<User>> all(users_.begin(), users_.end());
  lock.unlock();
  for (const std::shared_ptr<User>& user : all) user->report(report);
}

}  // namespace nrs::server
