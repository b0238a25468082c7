// What an xroot client sends.
#pragma once

#include <string>

#include "io/src/xroot/wire.hpp"

namespace nrs::xroot {

constexpr std::size_t kHandshakeSize = 20;
std::array<char, kHandshakeSize> handshake();

enum class RequestCode : std::uint16_t {
  kQuery = 3001,
  kClose = 3003,
  kDirlist = 3004,
  kProtocol = 3006,
  kLogin = 3007,
  kOpen = 3010,
  kPing = 3011,
  kRead = 3013,
  kStat = 3017,
  kStatx = 3022,
  kEndSession = 3023,
  kReadv = 3025,
  kLocate = 3027,
};

/// Whether `code` is one of those named above.
bool is_known(RequestCode code);

/// The fixed part of a request, whose meaning depends on the code.
using Parameters = std::array<char, 16>;

struct RequestHeader {
  static constexpr std::size_t kSize = 24;

  StreamId stream = 0;
  RequestCode code{};
  Parameters parameters{};
  std::uint32_t payload_size = 0;

  static RequestHeader decode(const char* bytes);
  [[nodiscard]] std::array<char, kSize> encode() const;
};

// The parameters as a server reads them.

std::string_view login_user(const Parameters& login);
bool takes_async_responses(const Parameters& login);
Element read_range(const Parameters& read);
FileHandle close_handle(const Parameters& close);
FileHandle stat_handle(const Parameters& stat);
bool asks_for_space(const Parameters& stat);
bool asks_for_stats(const Parameters& dirlist);
bool asks_for_config(const Parameters& query);
bool locate_refreshes(const Parameters& locate);

struct OpenOptions {
  bool modifies = false;
  bool creates = false;
  /// The client doubts what a redirector has cached.
  bool refreshes = false;
  bool wants_stat = false;
  bool wants_compression_info = false;
};
OpenOptions open_options(const Parameters& open);

// Requests as a client makes them.

struct Request {
  RequestCode code{};
  Parameters parameters{};
  std::string payload{};
};

Request protocol_request();
Request login_request(std::uint32_t process_id, std::string_view user);
Request open_request(std::string_view path);
Request close_request(FileHandle handle);
Request read_request(const Element& range);
Request stat_request(std::string_view path);
Request locate_request(std::string_view path);
Request config_request(std::string_view keys);
/// Asks for the stats too.
Request dirlist_request(std::string_view path);

}  // namespace nrs::xroot
