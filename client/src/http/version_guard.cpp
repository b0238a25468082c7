#include "client/src/http/version_guard.hpp"

#include <algorithm>

#include "io/src/checksum.hpp"
#include "io/src/fail.hpp"

namespace nrs::client {
namespace {

Failure file_has_changed() {
  return fail(kFileChanged, "the file has changed since it was opened");
}

// A 206 need not repeat all the fields of a 200.
bool fields_differ(std::string_view one, std::string_view other) {
  return !one.empty() && !other.empty() && one != other;
}

}  // namespace

Result<> VersionGuard::check(const std::string& server, const ResponseHead& head) {
  std::string_view tag = head.field("etag");
  const bool is_weak = tag.starts_with("W/");
  tag.remove_prefix(is_weak ? 2 : 0);
  const std::string_view modified = head.field("last-modified");
  const std::optional<std::uint64_t> size = head.file_size();
  const bool has_other_size = size && size_ && *size != *size_;

  if (const auto known = by_server_.find(server); known != by_server_.end()) {
    const bool tag_decides = !is_weak && !tag.empty() && !known->second.tag.empty();
    const bool has_changed = has_other_size || fields_differ(tag, known->second.tag) ||
                             (!tag_decides && fields_differ(modified, known->second.modified));
    return has_changed ? file_has_changed() : Result<>();
  }
  if (by_server_.empty()) {
    modified_ = head.time("last-modified").value_or(modified_);
    first_seen_ = head.sent();
    validator_ = tag.empty() || is_weak ? fmt::format("{}{}", tag, modified) : std::string(tag);
  } else if (has_other_size || head.time("last-modified") > std::max(first_seen_, modified_)) {
    return fail(std::errc::io_error, "it redirects to {}, whose copy {}", server,
                has_other_size ? "has another size" : "was written after the open");
  } else if (modified.empty() && std::ranges::all_of(by_server_, [&](const auto& each) {
               return fields_differ(tag, each.second.tag);
             })) {
    return fail(std::errc::io_error, "it redirects to {}, whose copy has another ETag and no date",
                server);
  } else if (by_server_.size() == kMaxServers) {
    return fail(std::errc::io_error, "it redirects to more than {} servers", kMaxServers);
  }
  by_server_[server] = {std::string(tag), std::string(modified)};
  if (size) size_ = size;
  return {};
}

Result<> VersionGuard::check_stream(std::uint64_t offset, std::string_view bytes) {
  if (offset == 0) stream_crc_ = 0;
  if (offset < longest_stream_) {
    const std::string_view repeated = bytes.substr(0, longest_stream_ - offset);
    stream_crc_ = io::crc32c(repeated, stream_crc_);
    if (offset + repeated.size() < longest_stream_) return {};
    if (stream_crc_ != longest_stream_crc_) return file_has_changed();
    bytes.remove_prefix(repeated.size());
  }
  longest_stream_crc_ = stream_crc_ = io::crc32c(bytes, stream_crc_);
  longest_stream_ += bytes.size();
  return {};
}

}  // namespace nrs::client
