#include "io/src/xroot/requests.hpp"

#include <algorithm>

#include "io/src/text.hpp"

namespace nrs::xroot {
namespace {

constexpr std::uint16_t kOpenCompress = 0x0001;
constexpr std::uint16_t kOpenDelete = 0x0002;
constexpr std::uint16_t kOpenNew = 0x0008;
constexpr std::uint16_t kOpenRead = 0x0010;
constexpr std::uint16_t kOpenUpdate = 0x0020;
constexpr std::uint16_t kOpenRefresh = 0x0080;
constexpr std::uint16_t kOpenAppend = 0x0200;
constexpr std::uint16_t kOpenReturnStat = 0x0400;
constexpr std::uint16_t kOpenWriteOnly = 0x8000;
constexpr std::uint16_t kOpenModifies =
    kOpenDelete | kOpenNew | kOpenUpdate | kOpenAppend | kOpenWriteOnly;

constexpr std::uint8_t kStatSpace = 1;
constexpr std::uint8_t kDirlistStats = 2;
constexpr std::uint8_t kDirlistChecksums = 4;
constexpr std::uint16_t kQueryConfig = 7;

constexpr std::uint8_t kExpectLogin = 3;
constexpr std::uint8_t kLoginAsync = 0x80;
// Client generation 4 is the last one before TLS.
constexpr std::uint8_t kLoginCapabilities = kLoginAsync | 4;
// Has both IPv4 and IPv6, so a redirector may name any server.
constexpr std::uint8_t kLoginAbilities = 8;

}  // namespace

std::array<char, kHandshakeSize> handshake() {
  return pack(Padding<12>{}, std::uint32_t{4}, std::uint32_t{2012});
}

bool is_known(RequestCode code) {
  using enum RequestCode;
  constexpr std::array kKnown{kRead, kReadv, kQuery, kClose, kDirlist,    kProtocol, kLogin,
                              kOpen, kPing,  kStat,  kStatx, kEndSession, kLocate};
  return std::ranges::find(kKnown, code) != kKnown.end();
}

RequestHeader RequestHeader::decode(const char* bytes) {
  RequestHeader header{.stream = load<StreamId>(bytes),
                       .code = RequestCode{load<std::uint16_t>(bytes + 2)},
                       .payload_size = load<std::uint32_t>(bytes + 20)};
  std::copy_n(bytes + 4, header.parameters.size(), header.parameters.begin());
  return header;
}

std::array<char, RequestHeader::kSize> RequestHeader::encode() const {
  return pack(stream, code, parameters, payload_size);
}

std::string_view login_user(const Parameters& login) { return io::before_nul({&login[4], 8}); }

bool takes_async_responses(const Parameters& login) {
  return (load<std::uint8_t>(&login[14]) & kLoginAsync) != 0;
}

Element read_range(const Parameters& read) {
  return {.handle = load<FileHandle>(read.data()),
          .length = load<std::int32_t>(&read[12]),
          .offset = load<std::int64_t>(&read[4])};
}

FileHandle close_handle(const Parameters& close) { return load<FileHandle>(close.data()); }

FileHandle stat_handle(const Parameters& stat) { return load<FileHandle>(&stat[12]); }

bool asks_for_space(const Parameters& stat) {
  return (load<std::uint8_t>(stat.data()) & kStatSpace) != 0;
}

bool asks_for_stats(const Parameters& dirlist) {
  return (load<std::uint8_t>(&dirlist[15]) & (kDirlistStats | kDirlistChecksums)) != 0;
}

bool asks_for_config(const Parameters& query) {
  return load<std::uint16_t>(query.data()) == kQueryConfig;
}

bool locate_refreshes(const Parameters& locate) {
  return (load<std::uint16_t>(locate.data()) & kOpenRefresh) != 0;
}

OpenOptions open_options(const Parameters& open) {
  const auto bits = load<std::uint16_t>(&open[2]);
  return {.modifies = (bits & kOpenModifies) != 0,
          .creates = (bits & (kOpenNew | kOpenDelete)) != 0,
          .refreshes = (bits & kOpenRefresh) != 0,
          .wants_stat = (bits & kOpenReturnStat) != 0,
          .wants_compression_info = (bits & kOpenCompress) != 0};
}

Request protocol_request() {
  return {RequestCode::kProtocol,
          pack(kProtocolVersion, Padding<1>{}, kExpectLogin, Padding<10>{})};
}

Request login_request(std::uint32_t process_id, std::string_view user) {
  std::array<char, 8> name{};
  user.copy(name.data(), name.size());
  return {RequestCode::kLogin,
          pack(process_id, name, Padding<1>{}, kLoginAbilities, kLoginCapabilities, Padding<1>{})};
}

Request open_request(std::string_view path) {
  const std::uint16_t options = kOpenRead | kOpenReturnStat;
  return {RequestCode::kOpen, pack(Padding<2>{}, options, Padding<12>{}), std::string(path)};
}

Request close_request(FileHandle handle) {
  return {RequestCode::kClose, pack(handle, Padding<12>{})};
}

Request read_request(const Element& range) {
  return {RequestCode::kRead, pack(range.handle, range.offset, range.length)};
}

Request stat_request(std::string_view path) { return {RequestCode::kStat, {}, std::string(path)}; }

Request locate_request(std::string_view path) {
  return {RequestCode::kLocate, {}, std::string(path)};
}

Request config_request(std::string_view keys) {
  return {RequestCode::kQuery, pack(kQueryConfig, Padding<14>{}), std::string(keys)};
}

Request dirlist_request(std::string_view path) {
  return {RequestCode::kDirlist, pack(Padding<15>{}, kDirlistStats), std::string(path)};
}

}  // namespace nrs::xroot
