#include "server/src/http/multistatus_reader.hpp"

#include <pugixml.hpp>

#include "io/src/fail.hpp"
#include "io/src/http/response.hpp"
#include "io/src/text.hpp"

namespace nrs::server {
namespace {

std::string_view without_prefix(std::string_view name) { return name.substr(name.find(':') + 1); }

struct Tag {
  std::size_t begin = 0;
  std::size_t end = 0;
};

// The first tag with this name, whatever its prefix.
std::optional<Tag> find_tag(std::string_view text, std::string_view name, bool is_end_tag) {
  for (std::size_t at = text.find('<'); at != std::string_view::npos; at = text.find('<', at + 1)) {
    const std::size_t end = text.find_first_of("<>", at + 1);
    if (end == std::string_view::npos || text[end] == '<') continue;
    std::string_view inside = text.substr(at + 1, end - at - 1);
    if (inside.starts_with('/') != is_end_tag) continue;
    inside.remove_prefix(is_end_tag ? 1 : 0);
    if (without_prefix(inside.substr(0, inside.find_first_of(" \t\r\n"))) == name) {
      return Tag{at, end + 1};
    }
  }
  return std::nullopt;
}

Result<Backend::Entry> entry_in(std::string_view response) {
  pugi::xml_document document;
  document.load_buffer(response.data(), response.size(), pugi::parse_default, pugi::encoding_utf8);
  const auto find = [&](std::string_view name) {
    return document.find_node(
        [&](pugi::xml_node each) { return without_prefix(each.name()) == name; });
  };
  const std::vector<std::string_view> names = io::split(find("href").child_value(), "/");
  if (find("href").empty()) {
    return fail(std::errc::io_error, "an entry of its listing is malformed");
  }
  const std::string_view name = names.empty() ? "" : names.back();
  const auto modified = http::parse_date(find("getlastmodified").child_value());
  // A stock server does not always encode a name.
  return Backend::Entry{
      io::percent_decoded(name).value_or(std::string(name)),
      {.size = io::parse_number<std::uint64_t>(find("getcontentlength").child_value()).value_or(0),
       .kind = find("collection").empty() ? FileStat::Kind::kFile : FileStat::Kind::kDirectory,
       .modified = modified.value_or(std::chrono::seconds(0)).count()}};
}

}  // namespace

Result<> MultistatusReader::add(std::string_view bytes, std::vector<Backend::Entry>& entries) {
  unread_ += bytes;
  std::string_view rest = unread_;
  while (const std::optional<Tag> last = find_tag(rest, "response", true)) {
    const std::string_view text = rest.substr(0, last->end);
    const std::optional<Tag> first = find_tag(text, "response", false);
    Result<Backend::Entry> entry = entry_in(text.substr(first.value_or(*last).begin));
    if (!entry) return fail(entry.error());
    entries.push_back(std::move(*entry));
    rest.remove_prefix(last->end);
  }
  unread_.erase(0, unread_.size() - rest.size());
  if (unread_.size() <= kMaxResponseSize) return {};
  return fail(std::errc::io_error, "an entry of its listing is over {} bytes", kMaxResponseSize);
}

bool MultistatusReader::is_whole() const {
  return find_tag(unread_, "multistatus", true).has_value();
}

}  // namespace nrs::server
