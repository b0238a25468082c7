#include "server/src/storage/extended_attributes.hpp"

#include <linux/limits.h>
#include <sys/xattr.h>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::server {
namespace {

constexpr std::string_view kAttributePrefix = "user.U.";

std::string stored_name(std::string_view name) {
  return std::string(kAttributePrefix).append(name);
}

}  // namespace

Result<std::vector<std::string>> ExtendedAttributes::names() const {
  std::string all(XATTR_LIST_MAX, '\0');
  const ssize_t size = listxattr(file_.c_str(), all.data(), all.size());
  if (size < 0) return fail_errno("cannot list the attributes");
  all.resize(static_cast<std::size_t>(size));
  std::vector<std::string> names;
  for (const std::string_view name : io::split(all, {"\0", 1})) {
    if (name.starts_with(kAttributePrefix)) {
      names.emplace_back(name.substr(kAttributePrefix.size()));
    }
  }
  return names;
}

Result<std::string> ExtendedAttributes::get(std::string_view name) const {
  std::string value(XATTR_SIZE_MAX, '\0');
  const ssize_t size =
      getxattr(file_.c_str(), stored_name(name).c_str(), value.data(), value.size());
  if (size < 0) return fail_errno(name);
  value.resize(static_cast<std::size_t>(size));
  return value;
}

Result<> ExtendedAttributes::set(std::string_view name, std::string_view value,
                                 bool only_if_new) const {
  const int result = setxattr(file_.c_str(), stored_name(name).c_str(), value.data(), value.size(),
                              only_if_new ? XATTR_CREATE : 0);
  return result == 0 ? Result<>() : fail_errno(name);
}

Result<> ExtendedAttributes::remove(std::string_view name) const {
  return removexattr(file_.c_str(), stored_name(name).c_str()) == 0 ? Result<>() : fail_errno(name);
}

}  // namespace nrs::server
