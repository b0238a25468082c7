#include "io/src/xroot/changes.hpp"

#include "io/src/fail.hpp"

namespace nrs::xroot {
namespace {

constexpr std::uint16_t kFileMode = 0644;
constexpr std::uint16_t kDirectoryMode = 0755;

Request open_for_update(std::string_view path, unsigned options) {
  const auto bits = static_cast<std::uint16_t>(options | OpenBits::kUpdate | OpenBits::kReturnStat);
  return {RequestCode::kOpen, pack(kFileMode, bits, Padding<12>{}), std::string(path)};
}

}  // namespace

std::int64_t offset_of(const Parameters& request) { return load<std::int64_t>(&request[4]); }
std::uint16_t mode_of(const Parameters& request) {
  return load<std::uint16_t>(&request[14]) & 0777U;
}
bool makes_parents(const Parameters& mkdir) { return (load<std::uint8_t>(mkdir.data()) & 1U) != 0; }
bool syncs_after(const Parameters& writev) { return (load<std::uint8_t>(writev.data()) & 1U) != 0; }

// Without the length of the first path, a space ends it.
Result<Rename> Rename::decode(const Parameters& mv, std::string_view payload) {
  const std::size_t stated = load<std::uint16_t>(&mv[14]);
  const std::size_t end = stated > 0 ? stated : payload.find(' ');
  if (end >= payload.size() || payload[end] != ' ') {
    return fail(std::errc::invalid_argument, "a rename needs two paths");
  }
  return Rename{payload.substr(0, end), payload.substr(end + 1)};
}

Request create_request(std::string_view path, bool replaces, bool persists_on_close) {
  return open_for_update(path, OpenBits::kMakeParents |
                                   (replaces ? OpenBits::kDelete : OpenBits::kNew) |
                                   (persists_on_close ? OpenBits::kPersistOnClose : 0U));
}

Request update_request(std::string_view path) { return open_for_update(path, OpenBits::kForce); }

Request write_request(FileHandle handle, std::uint64_t offset, std::string_view bytes) {
  return {RequestCode::kWrite, pack(handle, offset, Padding<4>{}), std::string(bytes)};
}

Request sync_request(FileHandle handle) {
  return {RequestCode::kSync, pack(handle, Padding<12>{})};
}

Request remove_request(std::string_view path) { return {RequestCode::kRm, {}, std::string(path)}; }

Request mkdir_request(std::string_view path, bool with_parents) {
  return {RequestCode::kMkdir, pack(std::uint8_t{with_parents}, Padding<13>{}, kDirectoryMode),
          std::string(path)};
}

Request rename_request(std::string_view from, std::string_view to) {
  return {RequestCode::kMv, pack(Padding<14>{}, static_cast<std::uint16_t>(from.size())),
          fmt::format("{} {}", from, to)};
}

}  // namespace nrs::xroot
