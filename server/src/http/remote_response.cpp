#include "server/src/http/remote_response.hpp"

#include <fmt/ranges.h>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::server {

Result<> RemoteResponse::add_line(std::string_view line) {
  head_size += line.size();
  if (head_size > kMaxHeadSize) {
    return fail(std::errc::message_size, "its header is over {} bytes", kMaxHeadSize);
  }
  if (has_whole_head) return {};
  line = line.substr(0, line.find_last_not_of("\r\n") + 1);
  if (status == 0) {
    const std::vector<std::string_view> words = io::split(line, " ");
    const int code = words.size() < 2 ? 0 : io::parse_number<int>(words[1]).value_or(0);
    if (code < 100 || code > 999) return fail(std::errc::bad_message, "it does not speak HTTP");
    status = code;
  } else if (line.empty() && status < 200) {
    status = 0;
    fields.clear();
  } else if (line.empty()) {
    has_whole_head = true;
  } else if (const std::size_t colon = line.find(':'); colon != std::string_view::npos) {
    std::string& value = fields[io::lower_case(line.substr(0, colon))];
    value.append(value.empty() ? "" : ",").append(io::trim(line.substr(colon + 1)));
  }
  return {};
}

std::string_view RemoteResponse::field(const std::string& name) const {
  const auto found = fields.find(name);
  return found == fields.end() ? std::string_view() : found->second;
}

std::string RemoteResponse::describe() const {
  const std::string words = fmt::format("{}", fmt::join(io::split(error_text, " \t\r\n"), " "));
  return fmt::format("status {}{}{}", status, words.empty() ? "" : ": ", io::printable(words));
}

}  // namespace nrs::server
