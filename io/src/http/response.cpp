#include "io/src/http/response.hpp"

#include <algorithm>
#include <clocale>
#include <ctime>

#include <boost/beast/http/status.hpp>
#include <fmt/chrono.h>

#include "io/src/text.hpp"

namespace nrs::http {
namespace {

std::string format_date(std::time_t time) {
  std::tm parts{};
  gmtime_r(&time, &parts);
  return fmt::format("{:%a, %d %b %Y %H:%M:%S} GMT", parts);
}

bool lists_tag(std::string_view list, std::string_view tag, bool may_be_weak) {
  return std::ranges::any_of(io::split(list, ", \t"), [&](std::string_view each) {
    return each == "*" || each == tag ||
           (may_be_weak && each.starts_with("W/") && each.substr(2) == tag);
  });
}

}  // namespace

std::optional<std::chrono::seconds> parse_date(const std::string& text) {
  static locale_t english = newlocale(LC_ALL_MASK, "C", nullptr);
  for (const char* form :
       {"%a, %d %b %Y %H:%M:%S GMT", "%A, %d-%b-%y %H:%M:%S GMT", "%a %b %e %H:%M:%S %Y"}) {
    std::tm parts{};
    const char* end = text.empty() ? nullptr : strptime_l(text.c_str(), form, &parts, english);
    if (end != nullptr && *end == '\0') return std::chrono::seconds(timegm(&parts));
  }
  return std::nullopt;
}

ResponseHead::ResponseHead(int status) : status_(status) {
  thread_local std::pair<std::time_t, std::string> now;
  if (const std::time_t time = std::time(nullptr); time != now.first) {
    now = {time, format_date(time)};
  }
  const auto reason = boost::beast::http::obsolete_reason(
      boost::beast::http::int_to_status(static_cast<unsigned>(status)));
  text_.reserve(400);
  text_.append("HTTP/1.1 ")
      .append(fmt::format_int(status).c_str())
      .append(" ")
      .append(reason.data(), reason.size());
  text_.append("\r\nDate: ").append(now.second).append("\r\nX-Content-Type-Options: nosniff\r\n");
}

ResponseHead& ResponseHead::add(std::string_view name, std::string_view value) {
  text_.append(name).append(": ").append(value);
  const auto is_control = [](unsigned char c) { return c < ' ' || c == 0x7f; };
  text_.erase(std::remove_if(text_.end() - std::ssize(value), text_.end(), is_control),
              text_.end());
  text_ += "\r\n";
  return *this;
}

ResponseHead& ResponseHead::add(std::string_view name, std::uint64_t value) {
  return add(name, fmt::format_int(value).c_str());
}

Validators::Validators(std::uint64_t size, std::chrono::nanoseconds modified_at)
    : modified(std::chrono::floor<std::chrono::seconds>(modified_at)),
      tag(fmt::format("\"{:x}-{:x}\"", modified_at.count(), size)),
      date(format_date(modified.count())) {}

// A tag says more than a date, so the date then does not count.
int Validators::precondition(const Request& request) const {
  if (request.if_match.empty()
          ? parse_date(request.if_unmodified_since).value_or(modified) < modified
          : !lists_tag(request.if_match, tag, false)) {
    return 412;
  }
  const bool has_it = request.if_none_match.empty()
                          ? parse_date(request.if_modified_since) >= modified
                          : lists_tag(request.if_none_match, tag, true);
  return has_it ? 304 : 200;
}

bool Validators::allows_range(const Request& request) const {
  return request.if_range.empty() || request.if_range == tag ||
         parse_date(request.if_range) == modified;
}

}  // namespace nrs::http
