#include "server/src/attributes.hpp"

#include <linux/limits.h>
#include <sys/xattr.h>

#include "io/src/fail.hpp"
#include "io/src/file.hpp"
#include "io/src/text.hpp"
#include "io/src/xroot/responses.hpp"

namespace nrs::server {
namespace {

constexpr std::string_view kAttributePrefix = "user.U.";
constexpr std::size_t kMaxAttributes = 16;
constexpr std::size_t kMaxAttributeName = 248;
constexpr std::size_t kMaxAttributeListing = 2 << 20;

std::string stored_name(std::string_view name) {
  return std::string(kAttributePrefix).append(name);
}

// Gives the value behind its length, which is 0 after a failure; errno then says why.
std::string counted_value(const std::string& file, std::string_view name, int& error) {
  std::string value(XATTR_SIZE_MAX, '\0');
  const ssize_t size =
      getxattr(file.c_str(), stored_name(name).c_str(), value.data(), value.size());
  error = size < 0 ? errno : 0;
  value.resize(static_cast<std::size_t>(std::max<ssize_t>(size, 0)));
  return value.insert(0, xroot::view(xroot::pack(static_cast<std::uint32_t>(value.size()))));
}

Result<std::string> list_attributes(const std::string& file, bool with_values) {
  std::string all(XATTR_LIST_MAX, '\0');
  const ssize_t size = listxattr(file.c_str(), all.data(), all.size());
  if (size < 0) return fail_errno("cannot list the attributes");
  all.resize(static_cast<std::size_t>(size));
  std::string reply;
  for (std::string_view name : io::split(all, {"\0", 1})) {
    if (!name.starts_with(kAttributePrefix)) continue;
    name.remove_prefix(kAttributePrefix.size());
    int error = 0;
    const std::string value = with_values ? counted_value(file, name, error) : "";
    if (error == 0) reply.append(name).append(1, '\0').append(value);
    if (reply.size() > kMaxAttributeListing) {
      return fail(std::errc::filename_too_long, "the attributes are over 2 MiB");
    }
  }
  return reply;
}

}  // namespace

// The path, then each name behind two zeros, and for a set each value behind its length.
Result<AttributeRequest> AttributeRequest::decode(const xroot::Parameters& parameters,
                                                  std::string_view payload) {
  const Failure malformed = fail(std::errc::invalid_argument, "a malformed request for attributes");
  const auto [action, count, options] = std::array{parameters[4], parameters[5], parameters[6]};
  if (action < 0 || action > 3 || count < 0 || std::cmp_greater(+count, kMaxAttributes)) {
    return malformed;
  }
  AttributeRequest request{static_cast<Action>(action), io::before_nul(payload),
                           (options & 0x01) != 0, (options & 0x10) != 0};
  if (request.action == Action::kList) return request;
  payload.remove_prefix(std::min(request.path.size() + 1, payload.size()));
  for (int i = 0; i < count; ++i) {
    const std::size_t end = payload.find('\0', 2);
    if (end == std::string_view::npos || end == 2) return malformed;
    if (end - 2 > kMaxAttributeName) {
      return fail(std::errc::filename_too_long, "an attribute's name can have 248 bytes at most");
    }
    request.names.push_back(payload.substr(2, end - 2));
    payload.remove_prefix(end + 1);
  }
  while (request.action == Action::kSet && request.values.size() < request.names.size()) {
    if (payload.size() < 4) return malformed;
    const std::size_t size = xroot::load<std::uint32_t>(payload.data());
    if (size > payload.size() - 4) return malformed;
    request.values.push_back(payload.substr(4, size));
    payload.remove_prefix(4 + size);
  }
  if (request.names.empty()) return malformed;
  return request;
}

// The counts of errors and of names, each name behind its error code, and for a get the values.
Result<std::string> AttributeRequest::apply(int fd) const {
  const std::string file = io::path_of_descriptor(fd);
  if (action == Action::kList) return list_attributes(file, lists_values);
  std::string reply{'\0', static_cast<char>(names.size())};
  std::string found;
  for (std::size_t i = 0; i < names.size(); ++i) {
    const std::string name = stored_name(names[i]);
    int error = 0;
    if (action == Action::kGet) {
      found += counted_value(file, names[i], error);
    } else if (action == Action::kDelete) {
      error = removexattr(file.c_str(), name.c_str()) == 0 ? 0 : errno;
    } else if (setxattr(file.c_str(), name.c_str(), values[i].data(), values[i].size(),
                        only_if_new ? XATTR_CREATE : 0) != 0) {
      error = errno;
    }
    if (error != 0) ++reply[0];
    const auto code = error == 0 ? 0 : xroot::error_code_for(static_cast<std::errc>(error));
    reply.append(xroot::view(xroot::pack(static_cast<std::uint16_t>(code))));
    reply.append(names[i]).append(1, '\0');
  }
  return reply + found;
}

}  // namespace nrs::server
