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
constexpr std::size_t kMaxTimes = 16;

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
  for (const std::chrono::sys_seconds time : version.modified) {
    if (partial.modified_.size() == kMaxTimes) break;
    partial.modified_.push_back(time.time_since_epoch().count());
  }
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
  if (!is_ours || fields.size() < 4) {
    return fail(std::errc::file_exists, "{} is not a copy that can be resumed; remove it", path_);
  }
  const auto is_current = [&](std::string_view time) {
    return std::ranges::count(modified_, io::parse_number<std::int64_t>(time)) > 0;
  };
  const bool is_same = io::parse_number<std::uint64_t>(fields[0]) == size_ &&
                       io::parse_number<std::uint32_t>(fields[1]) == path_sum_ &&
                       std::any_of(fields.begin() + 3, fields.end(), is_current);
  if (is_same) {
    kept_ = std::min(io::parse_number<std::uint64_t>(fields[2]).value_or(0), size_);
    return {};
  }
  return ftruncate(fd(), 0) == 0 ? write_record() : fail_errno(path_);
}

Result<> PartialFile::write_record() {
  const std::string line =
      fmt::format("{}{} {} {} {}", kMagic, size_, path_sum_, kept_, fmt::join(modified_, " "));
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
