#pragma once

#include <optional>
#include <string>
#include <string_view>

#include <nrs/io/result.hpp>

namespace nrs::server {

/// What a request names: `/path?key=value&key=value`.
class Target {
 public:
  static Result<Target> parse(std::string_view text);

  /// Absolute, with no `.`, no `..` and no repeated or trailing slash.
  [[nodiscard]] const std::string& path() const { return path_; }
  /// The last value given for `key`.
  [[nodiscard]] std::optional<std::string_view> parameter(std::string_view key) const;

 private:
  std::string path_;
  std::string query_;
};

/// Whether `path` is `folder` or lies in it. Both are paths of a Target.
inline bool is_beneath(const std::string& path, const std::string& folder) {
  return folder == "/" || path == folder || path.starts_with(folder + '/');
}

}  // namespace nrs::server
