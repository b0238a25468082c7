#pragma once

#include <chrono>
#include <string>
#include <string_view>

#include "io/src/http/request.hpp"

namespace nrs::http {

/// In any of the three forms of HTTP.
std::optional<std::chrono::seconds> parse_date(const std::string& text);

/// The status line and the fields of a response.
class ResponseHead {
 public:
  explicit ResponseHead(int status);

  /// A control character in `value` is dropped, so that none can begin another field.
  ResponseHead& add(std::string_view name, std::string_view value);
  ResponseHead& add(std::string_view name, std::uint64_t value);
  [[nodiscard]] bool may_have_body() const { return status_ != 204 && status_ != 304; }
  std::string_view finish() { return text_ += "\r\n"; }

 private:
  int status_;
  std::string text_;
};

/// What conditional requests are decided by.
struct Validators {
  Validators(std::uint64_t size, std::chrono::nanoseconds modified_at);

  /// 200 if the request may go on, or else 304 or 412.
  [[nodiscard]] int precondition(const Request& request) const;
  [[nodiscard]] bool allows_range(const Request& request) const;

  std::chrono::seconds modified;
  std::string tag;
  std::string date;
};

}  // namespace nrs::http
