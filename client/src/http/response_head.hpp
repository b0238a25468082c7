#pragma once

#include <chrono>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include <nrs/io/result.hpp>

namespace nrs::client {

/// `bytes FIRST-LAST/SIZE`, where either half may be a `*`.
struct ContentRange {
  static std::optional<ContentRange> parse(std::string_view text);

  std::uint64_t offset = 0;
  /// 0 for a `*`.
  std::uint64_t length = 0;
  std::optional<std::uint64_t> file_size{};
};

/// The status and the fields of an HTTP response.
class ResponseHead {
 public:
  /// With those of any interim responses.
  static constexpr std::size_t kMaxSize = 64 << 10;

  /// Takes the next line. Those of an interim response are forgotten when it ends.
  Result<> add_line(std::string_view line);
  [[nodiscard]] bool is_whole() const { return is_whole_; }

  [[nodiscard]] int status() const { return status_; }
  [[nodiscard]] bool is_success() const { return status_ / 100 == 2; }
  [[nodiscard]] bool is_redirect() const;
  /// What the status means, if it is no success.
  [[nodiscard]] Error error() const;

  /// `name` is in lower case. A missing field is empty, and repeats are joined by commas.
  [[nodiscard]] std::string_view field(std::string_view name) const;
  [[nodiscard]] std::optional<std::chrono::sys_seconds> time(std::string_view name) const;
  /// By the server's clock, or else by ours.
  [[nodiscard]] std::chrono::sys_seconds sent() const;
  /// Of the whole file, whatever part of it the body has.
  [[nodiscard]] std::optional<std::uint64_t> file_size() const;
  /// Up to a day.
  [[nodiscard]] std::optional<std::chrono::seconds> retry_after() const;

 private:
  int status_ = 0;
  std::string reason_;
  std::map<std::string, std::string, std::less<>> fields_;
  std::size_t size_ = 0;
  bool is_whole_ = false;
};

}  // namespace nrs::client
