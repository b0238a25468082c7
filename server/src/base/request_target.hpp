#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include <nrs/io/result.hpp>

namespace nrs::server {

/// At the top of each served directory, for the server alone. A symlink can lead back there, so the
/// name is refused at any depth.
constexpr std::string_view kOwnFolder = "/.nrs";

/// What a request names: `/path?key=value&key=value`.
class RequestTarget {
 public:
  static Result<RequestTarget> parse(std::string_view text);
  /// `query` is empty, or begins with its `?`.
  static Result<RequestTarget> of(std::string_view path, std::string_view query);

  /// Absolute, with no `.`, no `..` and no repeated or trailing slash.
  [[nodiscard]] const std::string& path() const { return path_; }
  /// Whether it was written with a slash at its end, and so cannot be a file.
  [[nodiscard]] bool is_directory() const { return is_directory_; }
  /// What an upload says that its size will be, or 0.
  [[nodiscard]] std::uint64_t announced_size() const;
  /// The same for an upload of `size`.
  [[nodiscard]] RequestTarget with_size(std::uint64_t size) const;
  [[nodiscard]] RequestTarget without_slash() const {
    RequestTarget plain = *this;
    plain.is_directory_ = false;
    return plain;
  }
  /// An entry of this directory, with the same parameters.
  [[nodiscard]] Result<RequestTarget> child(std::string_view name) const;
  /// The directory above, with the same parameters.
  [[nodiscard]] RequestTarget parent() const;
  /// The last value given for `key`.
  [[nodiscard]] std::optional<std::string_view> parameter(std::string_view key) const;

 private:
  std::string path_;
  std::string query_;
  bool is_directory_ = false;
};

/// Whether `path` is `folder` or lies in it. Both are paths of a RequestTarget.
inline bool is_beneath(const std::string& path, const std::string& folder) {
  return folder == "/" || path == folder || path.starts_with(folder + '/');
}

inline std::string parent_of(const std::string& path) {
  return path.substr(0, std::max<std::size_t>(path.rfind('/'), 1));
}

inline std::string path_in(const std::string& folder, std::string_view name) {
  return std::string(folder == "/" ? "" : folder).append("/").append(name);
}

}  // namespace nrs::server
