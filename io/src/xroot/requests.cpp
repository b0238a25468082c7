#include "io/src/xroot/requests.hpp"

#include <algorithm>

namespace nrs::xroot {
namespace {

constexpr std::uint8_t kStatSpace = 1;
constexpr std::uint8_t kDirlistStats = 2;
constexpr std::uint8_t kDirlistChecksums = 4;
constexpr unsigned kLocatePrefersNames = 0x0100;
constexpr unsigned kLocateNoWait = 0x2000;

}  // namespace

std::array<char, kHandshakeSize> handshake() {
  return pack(Padding<12>{}, std::uint32_t{4}, std::uint32_t{2012});
}

bool is_known(RequestCode code) {
  using enum RequestCode;
  constexpr std::array kKnown{kRead,    kSet,        kPrepare, kReadv,      kPageRead, kPageWrite,
                              kAuth,    kBind,       kWrite,   kWritev,     kQuery,    kClose,
                              kDirlist, kProtocol,   kLogin,   kOpen,       kPing,     kStat,
                              kStatx,   kEndSession, kLocate,  kChmod,      kMkdir,    kMv,
                              kRm,      kRmdir,      kSync,    kAttributes, kTruncate};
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

std::uint8_t path_of(const RequestHeader& header, std::string_view payload) {
  switch (header.code) {
    case RequestCode::kRead:
    case RequestCode::kPageRead: return payload.empty() ? 0 : load<std::uint8_t>(payload.data());
    case RequestCode::kReadv: return load<std::uint8_t>(&header.parameters[15]);
    case RequestCode::kWrite:
    case RequestCode::kPageWrite: return load<std::uint8_t>(&header.parameters[12]);
    default: return 0;
  }
}

Element read_range(const Parameters& read) {
  return {.handle = load<FileHandle>(read.data()),
          .length = load<std::int32_t>(&read[12]),
          .offset = load<std::int64_t>(&read[4])};
}

FileHandle handle_of(const Parameters& request) { return load<FileHandle>(request.data()); }

FileHandle stat_handle(const Parameters& stat) { return load<FileHandle>(&stat[12]); }

bool asks_for_space(const Parameters& stat) {
  return (load<std::uint8_t>(stat.data()) & kStatSpace) != 0;
}

bool asks_for_stats(const Parameters& dirlist) {
  return (load<std::uint8_t>(&dirlist[15]) & (kDirlistStats | kDirlistChecksums)) != 0;
}

bool asks_for_checksums(const Parameters& dirlist) {
  return (load<std::uint8_t>(&dirlist[15]) & kDirlistChecksums) != 0;
}

FileHandle query_handle(const Parameters& query) { return load<FileHandle>(&query[4]); }

QueryKind query_kind(const Parameters& query) {
  return QueryKind{load<std::uint16_t>(query.data())};
}

std::string_view hints_in(std::string_view read_payload) {
  return read_payload.substr(std::min<std::size_t>(8, read_payload.size()));
}

PrepareOptions prepare_options(const Parameters& prepare) {
  const unsigned bits = load<std::uint8_t>(prepare.data());
  return {(bits & 1U) != 0, (bits & 8U) != 0};
}

std::string prepare_reply(PrepareOptions options, std::string_view paths) {
  return options.stages ? std::to_string(std::hash<std::string_view>()(paths)) + '\0' : "";
}

LocateOptions locate_options(const Parameters& locate) {
  const unsigned bits = load<std::uint16_t>(locate.data());
  return {(bits & OpenBits::kRefresh) != 0, (bits & kLocatePrefersNames) != 0,
          (bits & kLocateNoWait) != 0};
}

OpenOptions open_options(const Parameters& open) {
  using Bits = OpenBits;
  const auto has = [bits = load<std::uint16_t>(&open[2])](unsigned any) {
    return (bits & any) != 0;
  };
  return {.modifies =
              has(Bits::kDelete | Bits::kNew | Bits::kUpdate | Bits::kAppend | Bits::kWriteOnly),
          .creates = has(Bits::kNew | Bits::kDelete),
          .replaces = has(Bits::kDelete) && !has(Bits::kNew),
          // Stock clients ask for parents with either.
          .makes_parents = has(Bits::kMakeParents | Bits::kAsync),
          .persists_on_close = has(Bits::kPersistOnClose),
          .mode = static_cast<std::uint16_t>(load<std::uint16_t>(open.data()) & 0777U),
          .refreshes = has(Bits::kRefresh),
          .wants_stat = has(Bits::kReturnStat),
          .wants_compression_info = has(Bits::kCompress)};
}

Request open_request(std::string_view path) {
  const std::uint16_t options = OpenBits::kRead | OpenBits::kReturnStat;
  return {RequestCode::kOpen, pack(Padding<2>{}, options, Padding<12>{}), std::string(path)};
}

Request close_request(FileHandle handle) {
  return {RequestCode::kClose, pack(handle, Padding<12>{})};
}

Request read_request(const Element& range) {
  return {RequestCode::kRead, pack(range.handle, range.offset, range.length)};
}

Request stat_request(std::string_view path) { return {RequestCode::kStat, {}, std::string(path)}; }

Request stat_handle_request(FileHandle handle) {
  return {RequestCode::kStat, pack(Padding<12>{}, handle)};
}

Request locate_request(std::string_view path, LocateOptions options) {
  const auto bits = static_cast<std::uint16_t>((options.refreshes ? OpenBits::kRefresh : 0) |
                                               (options.prefers_names ? kLocatePrefersNames : 0) |
                                               (options.does_not_wait ? kLocateNoWait : 0));
  return {RequestCode::kLocate, pack(bits, Padding<14>{}), std::string(path)};
}

Request version_request(FileHandle handle) {
  return {RequestCode::kQuery, pack(QueryKind::kOpaqueOnHandle, Padding<2>{}, handle, Padding<8>{}),
          std::string(kVersionQuery)};
}

Request query_request(QueryKind kind, std::string_view arguments) {
  return {RequestCode::kQuery, pack(kind, Padding<14>{}), std::string(arguments)};
}

Request dirlist_request(std::string_view path) {
  return {RequestCode::kDirlist, pack(Padding<15>{}, kDirlistStats), std::string(path)};
}

}  // namespace nrs::xroot
