#include "client/src/http/response_head.hpp"

#include <algorithm>

#include "client/src/connection/libcurl.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::client {
namespace {

constexpr std::size_t kMaxReasonSize = 80;

// An offset fits an off_t, so sums of two cannot overflow.
std::optional<std::uint64_t> parse_offset(std::string_view text) {
  const auto number = io::parse_number<std::uint64_t>(io::trim(text));
  return number && *number <= INT64_MAX ? number : std::nullopt;
}

std::errc code_of_status(int status) {
  switch (status) {
    case 401:
    case 403:
    case 407: return std::errc::permission_denied;
    case 404:
    case 410: return std::errc::no_such_file_or_directory;
    case 405:
    case 501: return std::errc::not_supported;
    case 429:
    case 503: return std::errc::resource_unavailable_try_again;
    default: return std::errc::io_error;
  }
}

}  // namespace

std::optional<ContentRange> ContentRange::parse(std::string_view text) {
  constexpr std::string_view kUnit = "bytes ";
  const std::size_t slash = text.find('/');
  if (io::lower_case(text.substr(0, kUnit.size())) != kUnit || slash == std::string_view::npos) {
    return std::nullopt;
  }
  const std::string_view span = io::trim(text.substr(kUnit.size(), slash - kUnit.size()));
  ContentRange range{.file_size = parse_offset(text.substr(slash + 1))};
  if (!range.file_size && io::trim(text.substr(slash + 1)) != "*") return std::nullopt;
  if (span == "*") return range;

  const std::size_t dash = span.find('-');
  if (dash == std::string_view::npos) return std::nullopt;
  const auto first = parse_offset(span.substr(0, dash));
  const auto last = parse_offset(span.substr(dash + 1));
  if (!first || !last || *first > *last || *last >= range.file_size.value_or(INT64_MAX)) {
    return std::nullopt;
  }
  range.offset = *first;
  range.length = *last - *first + 1;
  return range;
}

Result<> ResponseHead::add_line(std::string_view line) {
  size_ += line.size();
  if (size_ > kMaxSize) {
    return fail(std::errc::protocol_error, "its header is over {} KiB", kMaxSize >> 10U);
  }
  if (is_whole_) return {};  // a trailer
  line = line.substr(0, line.find_first_of("\r\n"));
  if (status_ == 0) {
    const std::string_view rest = io::trim(line.substr(std::min(line.find(' '), line.size())));
    status_ = io::parse_number<int>(rest.substr(0, 3)).value_or(0);
    if (status_ < 100) return fail(std::errc::protocol_error, "its answer is not HTTP");
    reason_ = io::trim(rest.substr(3, kMaxReasonSize));
  } else if (line.empty() && status_ < 200) {
    status_ = 0;
    fields_.clear();
  } else if (line.empty()) {
    is_whole_ = true;
    // Some scripts send a range with the status 200. Its length must not pass for the file's.
    const std::optional<ContentRange> range = ContentRange::parse(field("content-range"));
    if (status_ == 200 && range && range->length > 0 && range->length != range->file_size &&
        file_size().value_or(range->length) == range->length) {
      status_ = 206;
    }
  } else if (const std::size_t colon = line.find(':'); colon != std::string_view::npos) {
    std::string& value = fields_[io::lower_case(line.substr(0, colon))];
    const std::string_view more = io::trim(line.substr(colon + 1));
    if (value != more) value.append(value.empty() ? "" : ", ").append(more);
  }
  return {};
}

bool ResponseHead::is_redirect() const {
  return (status_ >= 301 && status_ <= 303) || status_ == 307 || status_ == 308;
}

Error ResponseHead::error() const {
  return {code_of_status(status_),
          fmt::format("HTTP {}{}{}", status_, reason_.empty() ? "" : " ", reason_)};
}

std::string_view ResponseHead::field(std::string_view name) const {
  const auto found = fields_.find(name);
  return found != fields_.end() ? std::string_view(found->second) : "";
}

std::optional<std::chrono::sys_seconds> ResponseHead::time(std::string_view name) const {
  const std::time_t seconds = curl().getdate(std::string(field(name)).c_str(), nullptr);
  if (seconds < 0) return std::nullopt;
  return std::chrono::sys_seconds(std::chrono::seconds(seconds));
}

std::chrono::sys_seconds ResponseHead::sent() const {
  return time("date").value_or(
      std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now()));
}

std::optional<std::uint64_t> ResponseHead::file_size() const {
  if (status_ == 206 || status_ == 416) {
    return ContentRange::parse(field("content-range")).value_or(ContentRange()).file_size;
  }
  return field("transfer-encoding").empty() ? parse_offset(field("content-length")) : std::nullopt;
}

std::optional<std::chrono::seconds> ResponseHead::retry_after() const {
  std::chrono::seconds wait{};
  if (const auto seconds = parse_offset(field("retry-after"))) {
    wait = std::chrono::seconds(*seconds);
  } else if (const auto until = time("retry-after")) {
    wait = *until - sent();
  } else {
    return std::nullopt;
  }
  return std::clamp<std::chrono::seconds>(wait, {}, std::chrono::days(1));
}

}  // namespace nrs::client
