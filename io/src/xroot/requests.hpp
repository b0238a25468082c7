// What an xroot client sends.
#pragma once

#include <string>

#include "io/src/xroot/wire.hpp"

namespace nrs::xroot {

constexpr std::size_t kHandshakeSize = 20;
std::array<char, kHandshakeSize> handshake();

enum class RequestCode : std::uint16_t {
  kAuth = 3000,
  kQuery = 3001,
  kChmod = 3002,
  kClose = 3003,
  kDirlist = 3004,
  kProtocol = 3006,
  kLogin = 3007,
  kMkdir = 3008,
  kMv = 3009,
  kOpen = 3010,
  kPing = 3011,
  kRead = 3013,
  kRm = 3014,
  kRmdir = 3015,
  kSync = 3016,
  kStat = 3017,
  kSet = 3018,
  kWrite = 3019,
  kAttributes = 3020,
  kPrepare = 3021,
  kStatx = 3022,
  kEndSession = 3023,
  kBind = 3024,
  kReadv = 3025,
  kPageWrite = 3026,
  kLocate = 3027,
  kTruncate = 3028,
  kPageRead = 3030,
  kWritev = 3031,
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

/// Of a read or a page read.
Element read_range(const Parameters& read);
/// The bound connection that is to carry the data of a read or a write of any kind. 0 is this one.
std::uint8_t path_of(const RequestHeader& header, std::string_view payload);
/// Of a close, a sync, a write, a truncate or a request for attributes.
FileHandle handle_of(const Parameters& request);
FileHandle stat_handle(const Parameters& stat);
bool asks_for_space(const Parameters& stat);
bool asks_for_stats(const Parameters& dirlist);
bool asks_for_checksums(const Parameters& dirlist);

// NOLINTNEXTLINE(performance-enum-size): as on the wire
enum class QueryKind : std::uint16_t {
  kStats = 1,
  kChecksum = 3,
  kAttributes = 4,
  kSpace = 5,
  kCancelChecksum = 6,
  kConfig = 7,
  kOpaque = 16,
  kOpaqueOnPath = 32,
  kOpaqueOnHandle = 64,
};
QueryKind query_kind(const Parameters& query);
FileHandle query_handle(const Parameters& query);
/// As an opaque query on a handle, this asks nrsd for two words: the version of the file at its
/// open, and now. A version changes whenever the file is written.
constexpr std::string_view kVersionQuery = "nrs.version";
/// The elements that a read says will be wanted next.
std::string_view hints_in(std::string_view read_payload);
struct PrepareOptions {
  bool cancels = false;
  bool stages = false;
};
PrepareOptions prepare_options(const Parameters& prepare);
/// A stage gets an id, though nothing here can be asked about it.
std::string prepare_reply(PrepareOptions options, std::string_view paths);

struct LocateOptions {
  bool refreshes = false;
  /// A certificate names its host, and seldom the address.
  bool prefers_names = false;
  /// The answer has only what the redirector knows already.
  bool does_not_wait = false;
};
LocateOptions locate_options(const Parameters& locate);

struct OpenBits {
  static constexpr unsigned kCompress = 0x0001;
  static constexpr unsigned kDelete = 0x0002;
  static constexpr unsigned kForce = 0x0004;
  static constexpr unsigned kNew = 0x0008;
  static constexpr unsigned kRead = 0x0010;
  static constexpr unsigned kUpdate = 0x0020;
  static constexpr unsigned kAsync = 0x0040;
  static constexpr unsigned kRefresh = 0x0080;
  static constexpr unsigned kMakeParents = 0x0100;
  static constexpr unsigned kAppend = 0x0200;
  static constexpr unsigned kReturnStat = 0x0400;
  static constexpr unsigned kPersistOnClose = 0x1000;
  static constexpr unsigned kWriteOnly = 0x8000;
};

struct OpenOptions {
  bool modifies = false;
  bool creates = false;
  bool replaces = false;
  bool makes_parents = false;
  bool persists_on_close = false;
  std::uint16_t mode = 0;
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

Request open_request(std::string_view path);
Request close_request(FileHandle handle);
Request read_request(const Element& range);
Request stat_request(std::string_view path);
Request stat_handle_request(FileHandle handle);
Request locate_request(std::string_view path, LocateOptions options);
Request version_request(FileHandle handle);
Request query_request(QueryKind kind, std::string_view arguments);
/// Asks for the stats too.
Request dirlist_request(std::string_view path);

}  // namespace nrs::xroot
