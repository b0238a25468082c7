#include "server/src/base/request_target.hpp"

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "server/src/base/limits.hpp"

namespace nrs::server {

Result<RequestTarget> RequestTarget::parse(std::string_view text) {
  // Some clients count a closing NUL into the size.
  while (text.ends_with('\0')) text.remove_suffix(1);
  const std::string_view path = io::without_query(text);
  return of(path, text.substr(path.size()));
}

Result<RequestTarget> RequestTarget::of(std::string_view path, std::string_view query) {
  if (path.empty()) return fail(std::errc::invalid_argument, "the path is missing");
  if (path.size() > kMaxPathSize) {
    return fail(std::errc::filename_too_long, "the path is longer than {} bytes", kMaxPathSize);
  }
  if (path.find('\0') != std::string_view::npos) {
    return fail(std::errc::invalid_argument, "the path holds a NUL");
  }

  RequestTarget target;
  for (const std::string_view name : io::split(path, "/")) {
    if (name == "..") return fail(std::errc::permission_denied, "{}: '..' is not allowed", path);
    if (name == kOwnFolder.substr(1)) {
      return fail(std::errc::permission_denied, "the name {} is the server's own", name);
    }
    if (name != ".") target.path_.append("/").append(name);
  }
  if (target.path_.empty()) target.path_ += '/';
  target.query_ = query;
  target.is_directory_ = path.ends_with('/') || path.ends_with("/.");
  return target;
}

std::optional<std::string_view> RequestTarget::parameter(std::string_view key) const {
  return io::query_value(query_, key);
}

std::uint64_t RequestTarget::announced_size() const {
  return io::parse_number<std::uint64_t>(parameter("oss.asize").value_or("")).value_or(0);
}

RequestTarget RequestTarget::with_size(std::uint64_t size) const {
  RequestTarget sized = *this;
  sized.query_ = io::with_query(query_, fmt::format("oss.asize={}", size));
  return sized;
}

Result<RequestTarget> RequestTarget::child(std::string_view name) const {
  return of(path_in(path_, name), query_);
}

RequestTarget RequestTarget::parent() const {
  RequestTarget above = *this;
  above.path_ = parent_of(path_);
  return above;
}

}  // namespace nrs::server
