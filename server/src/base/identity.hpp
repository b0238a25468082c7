#pragma once

#include <array>
#include <atomic>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include <nrs/server/access.hpp>

namespace nrs::server {

/// Who is at the other end of a connection. Any thread may call; the first call of each may block.
class Identity {
 public:
  explicit Identity(std::string its_address, std::string stated_user = {})
      : address(std::move(its_address)), login_name(std::move(stated_user)) {}
  Identity(std::string its_address, Principal proven, std::string stated_user = {})
      : address(std::move(its_address)),
        login_name(std::move(stated_user)),
        principal(std::move(proven)) {}

  [[nodiscard]] const std::string& user() const { return principal ? principal->user : login_name; }
  [[nodiscard]] bool is_user(std::string_view name) const;
  [[nodiscard]] bool has_expired() const {
    return principal && principal->expires &&
           std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now()) >=
               *principal->expires;
  }
  /// Without a principal, those that the login name has on this system.
  [[nodiscard]] const std::vector<std::string>& groups() const;
  /// In lower case. Empty unless the name also leads back to the address.
  [[nodiscard]] const std::string& host_name() const;
  /// Whether that would return at once.
  [[nodiscard]] bool knows_host_name() const { return has_host_name_; }

  const std::string address;
  /// It is never enough for a right, and beside a principal it matches no rule.
  const std::string login_name;
  const std::optional<Principal> principal;

 private:
  mutable std::once_flag knows_groups_;
  mutable std::vector<std::string> groups_;
  mutable std::once_flag knows_host_name_;
  mutable std::string host_name_;
  mutable std::atomic<bool> has_host_name_ = false;
};

/// May block.
std::vector<std::string> system_groups(const std::string& user);
}  // namespace nrs::server
