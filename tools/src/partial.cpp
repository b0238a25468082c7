#include "tools/src/partial.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <algorithm>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::tools {
namespace {

constexpr std::string_view kMagic = "nrs-part 1 ";
constexpr off_t kRecordSize = 80;
// Within one sector, the record is never half written.
constexpr std::uint64_t kSectorSize = 512;

}  // namespace

Result<Partial> Partial::open(std::string path, const Original& original) {
  Partial partial;
  partial.fd_ = io::UniqueFd(::open(path.c_str(), O_CREAT | O_RDWR | O_CLOEXEC | O_NOFOLLOW, 0666));
  if (!partial.fd_) return fail_errno(path);
  if (flock(partial.fd(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    return fail(std::errc::device_or_resource_busy, "{}: another copy is writing it", path);
  }
  partial.path_ = std::move(path);
  partial.size_ = original.size;
  partial.modified_ = original.modified.front().time_since_epoch().count();
  if (const Result<> loaded = partial.load(original); !loaded) return fail(loaded.error());
  return partial;
}

Result<> Partial::load(const Original& original) {
  struct stat about{};
  if (fstat(fd(), &about) != 0) return fail_errno(path_);
  if (about.st_size == 0) return write_record();

  std::string record(kRecordSize, ' ');
  const bool is_ours =
      about.st_size >= kRecordSize &&
      pread(fd(), record.data(), record.size(), about.st_size - kRecordSize) == kRecordSize &&
      record.starts_with(kMagic);
  const auto fields = io::split(std::string_view(record).substr(kMagic.size()), " \n");
  if (!is_ours || fields.size() != 3) {
    return fail(std::errc::file_exists, "{} is not a copy that can be resumed; remove it", path_);
  }
  const auto modified = io::parse_number<std::int64_t>(fields[1]);
  const bool is_same = io::parse_number<std::uint64_t>(fields[0]) == size_ &&
                       std::ranges::any_of(original.modified, [&](std::chrono::sys_seconds time) {
                         return time.time_since_epoch().count() == modified;
                       });
  if (is_same) {
    kept_ = std::min(io::parse_number<std::uint64_t>(fields[2]).value_or(0), size_);
    return {};
  }
  return ftruncate(fd(), 0) == 0 ? write_record() : fail_errno(path_);
}

Result<> Partial::write_record() {
  const std::string record = fmt::format(
      "{:{}}\n", fmt::format("{}{} {} {}", kMagic, size_, modified_, kept_), kRecordSize - 1);
  const auto at = static_cast<off_t>((size_ + kSectorSize - 1) / kSectorSize * kSectorSize);
  errno = ENOSPC;
  if (pwrite(fd(), record.data(), record.size(), at) != kRecordSize) return fail_errno(path_);
  return {};
}

Result<> Partial::keep(std::uint64_t bytes) {
  if (bytes <= kept_) return {};
  if (fdatasync(fd()) != 0) return fail_errno(path_);
  kept_ = bytes;
  return write_record();
}

Result<> Partial::finish() {
  if (ftruncate(fd(), static_cast<off_t>(size_)) != 0) return fail_errno(path_);
  return {};
}

}  // namespace nrs::tools
