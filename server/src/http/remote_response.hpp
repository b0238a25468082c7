#pragma once

#include <map>
#include <string>
#include <string_view>

#include <nrs/io/result.hpp>

namespace nrs::server {

/// What another server has answered.
struct RemoteResponse {
  /// With those of any interim responses, and any trailer.
  static constexpr std::size_t kMaxHeadSize = 64 << 10;
  static constexpr std::size_t kMaxErrorText = 160;

  /// Takes the next line of the head. An interim response is forgotten when it ends.
  Result<> add_line(std::string_view line);
  /// `name` is in lower case. A field that is missing is empty, and repeats are joined by commas.
  [[nodiscard]] std::string_view field(const std::string& name) const;
  /// The status, and the start of the body, as one line of text.
  [[nodiscard]] std::string describe() const;

  /// What was asked for, after any redirects.
  std::string url{};
  int status = 0;
  bool has_whole_head = false;
  std::size_t head_size = 0;
  std::map<std::string, std::string> fields{};
  /// The start of the body of an error.
  std::string error_text{};
};

}  // namespace nrs::server
