#include "client/src/copy/partial_file.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <algorithm>
#include <cassert>

#include <boost/crc.hpp>
#include <climits>
#include <fmt/ranges.h>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::client {
namespace {

constexpr std::string_view kMagic = "nrs-part 1 ";
// As one sector, the record is never half written.
constexpr off_t kRecordSize = 512;
constexpr std::size_t kMaxVersions = 17;

std::uint32_t crc_of(std::string_view text) {
  boost::crc_32_type sum;
  sum.process_bytes(text.data(), text.size());
  return sum.checksum();
}

}  // namespace

std::string PartialFile::path_for(const std::string& path) {
  constexpr std::size_t kKeptOfLongName = 200;
  const std::size_t start = path.rfind('/') + 1;
  const std::string_view name = std::string_view(path).substr(start);
  if (name.size() + kSuffix.size() <= NAME_MAX) return path + std::string(kSuffix);
  return fmt::format("{}-{:08x}{}",
                     path.substr(0, start + io::utf8_prefix(name.substr(0, kKeptOfLongName))),
                     crc_of(name), kSuffix);
}

Result<PartialFile> PartialFile::open(std::string path, const SourceVersion& version) {
  PartialFile partial;
  partial.fd_ = io::UniqueFd(::open(path.c_str(), O_CREAT | O_RDWR | O_CLOEXEC | O_NOFOLLOW, 0666));
  if (!partial.fd_) return fail_errno(path);
  if (flock(partial.fd(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    return fail(std::errc::device_or_resource_busy, "{}: another copy is writing it", path);
  }
  partial.path_ = std::move(path);
  partial.size_ = version.size;
  partial.path_sum_ = crc_of(version.path);
  for (const auto& [server, validator] : version.validators) {
    partial.versions_.push_back(fmt::format("{:08x}:{:08x}", crc_of(server), crc_of(validator)));
  }
  for (const std::chrono::sys_seconds time : version.modified) {
    partial.versions_.push_back(std::to_string(time.time_since_epoch().count()));
  }
  if (partial.versions_.size() > kMaxVersions) partial.versions_.resize(kMaxVersions);
  if (const Result<> loaded = partial.load(); !loaded) return fail(loaded.error());
  return partial;
}

Result<> PartialFile::load() {
  struct stat about{};
  if (fstat(fd(), &about) != 0) return fail_errno(path_);
  if (about.st_size == 0) return write_record();

  std::string record(kRecordSize, ' ');
  const bool is_ours =
      about.st_size >= kRecordSize &&
      pread(fd(), record.data(), record.size(), about.st_size - kRecordSize) == kRecordSize &&
      record.starts_with(kMagic);
  const auto fields = io::split(std::string_view(record).substr(kMagic.size()), " \n");
  if (!is_ours || fields.size() < 3) {
    return fail(std::errc::file_exists, "{} is not a copy that can be resumed; remove it", path_);
  }
  const bool is_same = io::parse_number<std::uint64_t>(fields[0]) == size_ &&
                       io::parse_number<std::uint32_t>(fields[1]) == path_sum_ &&
                       is_same_version(std::span(fields).subspan(3));
  if (is_same) {
    kept_ = std::min(io::parse_number<std::uint64_t>(fields[2]).value_or(0), size_);
    return {};
  }
  return ftruncate(fd(), 0) == 0 ? write_record() : fail_errno(path_);
}

// One replica must be as it was, and no server that had a validator may have another now.
bool PartialFile::is_same_version(std::span<const std::string_view> recorded) const {
  bool has_match = false;
  for (const std::string& version : versions_) {
    const std::string server = version.substr(0, version.find(':') + 1);
    const auto is_of_server = [&](std::string_view each) { return each.starts_with(server); };
    if (std::ranges::count(recorded, version) > 0) {
      has_match = true;
    } else if (!server.empty() && std::ranges::any_of(recorded, is_of_server)) {
      return false;
    }
  }
  return has_match;
}

Result<> PartialFile::write_record() {
  const std::string line =
      fmt::format("{}{} {} {} {}", kMagic, size_, path_sum_, kept_, fmt::join(versions_, " "));
  const std::string record = fmt::format("{:{}}\n", line, kRecordSize - 1);
  const off_t at = (static_cast<off_t>(size_) + kRecordSize - 1) / kRecordSize * kRecordSize;
  errno = ENOSPC;
  if (pwrite(fd(), record.data(), record.size(), at) != kRecordSize) return fail_errno(path_);
  return {};
}

Result<> PartialFile::keep(std::uint64_t bytes) {
  assert(bytes <= size_);
  if (fdatasync(fd()) != 0) return fail_errno(path_);
  kept_ = bytes;
  return write_record();
}

Result<> PartialFile::finish() {
  if (ftruncate(fd(), static_cast<off_t>(size_)) != 0) return fail_errno(path_);
  return {};
}

}  // namespace nrs::client
