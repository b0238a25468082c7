#pragma once

#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <nrs/io/result.hpp>

namespace nrs::http {

/// With room for a token.
constexpr std::size_t kMaxHeadSize = 32 << 10;

// What the first bytes of a connection are, if they are not xroot's zeros.
inline bool begins_tls(std::string_view bytes) { return bytes.starts_with('\x16'); }
inline bool begins_request(std::string_view bytes) {
  return !bytes.empty() && bytes[0] >= 'A' && bytes[0] <= 'Z';
}

/// The path and query of a request's target, which may be a whole URL.
inline std::string_view without_authority(std::string_view target) {
  const std::size_t scheme_end = target.find("://");
  if (target.starts_with('/') || scheme_end == std::string_view::npos) return target;
  return target.substr(std::min(target.find('/', scheme_end + 3), target.size()));
}

/// The size of the head that `bytes` begin with, or 0 if it has not all come. No end is within the
/// first `searched`.
std::size_t head_size(std::string_view bytes, std::size_t searched);

struct Field {
  std::string_view name;
  std::string_view value;
};

/// The head of a request, as far as a server of files needs it. A field that is missing is empty.
struct Request {
  /// Replaces all, and keeps the memory.
  Result<> parse(std::string_view head);
  [[nodiscard]] std::optional<std::string_view> bearer_token() const;
  /// Those that have no member below, in order, with their names as they were spelled.
  [[nodiscard]] std::vector<Field> fields() const;
  /// One of fields(), by its name in any case. Repeated ones are joined with commas.
  [[nodiscard]] std::optional<std::string> field(std::string_view name) const;

  std::string method;
  std::string target;
  bool is_old = false;  ///< HTTP/1.0
  bool keeps_alive = false;
  bool has_body = false;
  /// Nothing if the body is chunked.
  std::optional<std::uint64_t> body_size;

  std::string authorization;
  std::string host;
  std::string range;
  std::string if_range;
  std::string if_match;
  std::string if_none_match;
  std::string if_modified_since;
  std::string if_unmodified_since;
  /// A line `name:value` for each other field.
  std::string other_fields;
};

}  // namespace nrs::http
