#pragma once

#include <cerrno>
#include <map>

#include <nrs/client/client.hpp>

#include "client/src/http/response_head.hpp"

namespace nrs::client {

/// The code of the error that says that a file has changed since it was opened.
constexpr auto kFileChanged = static_cast<std::errc>(ESTALE);

/// Checks that all responses for one URL are of one version of the file. Redirects may lead to
/// several servers, each with validators of its own.
class VersionGuard {
 public:
  static constexpr std::size_t kMaxServers = 64;

  /// The first response says which version that is.
  Result<> check(const std::string& server, const ResponseHead& head);
  /// For a file whose responses do not state it.
  void set_size(std::uint64_t size) { size_ = size; }
  /// For each whole file that is sent, in order. The bytes that were sent before must be the same,
  /// which a server without validators can show in no other way.
  Result<> check_stream(std::uint64_t offset, std::string_view bytes);

  [[nodiscard]] std::optional<std::uint64_t> size() const { return size_; }
  /// As the first response has given them. The time is 0 if it has none.
  [[nodiscard]] std::chrono::sys_seconds modified() const { return modified_; }
  [[nodiscard]] const std::string& validator() const { return validator_; }

 private:
  struct Validators {
    std::string tag;
    std::string modified;
  };

  std::map<std::string, Validators> by_server_;
  std::optional<std::uint64_t> size_;
  std::chrono::sys_seconds modified_{};
  std::chrono::sys_seconds first_seen_{};
  std::string validator_;

  std::uint32_t stream_crc_ = 0;
  std::uint64_t longest_stream_ = 0;
  std::uint32_t longest_stream_crc_ = 0;
};

}  // namespace nrs::client
