#pragma once

#include <vector>

#include "server/src/storage/backend.hpp"

namespace nrs::server {

/// Takes the entries out of another server's answer to a PROPFIND, as that arrives.
class MultistatusReader {
 public:
  static constexpr std::size_t kMaxResponseSize = 64 << 10;

  /// Appends those that `bytes` complete. A name is the last one of its entry's path.
  Result<> add(std::string_view bytes, std::vector<Backend::Entry>& entries);
  /// Whether the document has come to its end.
  [[nodiscard]] bool is_whole() const;

 private:
  std::string unread_;
};

}  // namespace nrs::server
