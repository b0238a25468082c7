#include "server/src/disk/preallocation.hpp"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <utility>

namespace nrs::server {
namespace {

// A file of up to this size is written back in one go anyway.
constexpr std::uint64_t kSmallFile = 1 << 20;
constexpr std::uint64_t kFirstAnnouncedStep = 64 << 20;
constexpr std::uint64_t kFirstGuessedStep = 32 << 20;
constexpr std::uint64_t kLongestStep = 1 << 30;
// A step takes at most this part of the free space, and none is taken from the last such part.
constexpr std::uint64_t kFreeSpaceDivisor = 16;

}  // namespace

// Elsewhere a reservation is slow, or turns compression off, or means nothing for the layout.
std::unique_ptr<Preallocation> Preallocation::begin(int fd, std::uint64_t announced) {
  struct statfs about{};
  if ((announced > 0 && announced <= kSmallFile) || fstatfs(fd, &about) != 0) return nullptr;
  // XFS makes its own guess for a file that grows.
  if (about.f_type != EXT4_SUPER_MAGIC && (about.f_type != XFS_SUPER_MAGIC || announced == 0)) {
    return nullptr;
  }
  auto preallocation = std::make_unique<Preallocation>(fd, announced);
  if (const auto end = preallocation->note_write(0, 0)) preallocation->reserve(*end);
  return preallocation;
}

std::optional<std::uint64_t> Preallocation::note_write(std::uint64_t offset, std::uint32_t length) {
  // Bytes that are written again need no more space.
  highest_end_ = std::max(highest_end_, offset + length);
  written_ = std::min(written_ + length, highest_end_);
  const bool is_announced = announced_ > 0 && written_ <= announced_;
  // A file with holes would be given far more than it needs.
  if (!is_announced && (written_ < kSmallFile || offset > 2 * written_)) return std::nullopt;
  const std::uint64_t step =
      std::clamp(written_ * (is_announced ? 4 : 1),
                 is_announced ? kFirstAnnouncedStep : kFirstGuessedStep, kLongestStep);
  const std::uint64_t end = std::min(written_ + step, is_announced ? announced_ : UINT64_MAX);
  if (end <= planned_ || written_ + std::min(step / 2, kFirstAnnouncedStep) < planned_) {
    return std::nullopt;
  }
  return planned_ = end;
}

// A failure costs only speed. A disk that is full shows when the data is written.
void Preallocation::reserve(std::uint64_t end) {
  const std::lock_guard lock(mutex_);
  struct statfs room{};
  if (is_released_ || end <= reserved_ || fstatfs(fd_, &room) != 0 ||
      room.f_bavail < room.f_blocks / kFreeSpaceDivisor) {
    return;
  }
  const std::uint64_t size =
      std::min(end - reserved_,
               room.f_bavail * static_cast<std::uint64_t>(room.f_bsize) / kFreeSpaceDivisor);
  fallocate(fd_, FALLOC_FL_KEEP_SIZE, static_cast<off_t>(end - size), static_cast<off_t>(size));
  reserved_ = end;
}

// Only a truncation frees the space, and that would cut off what another writer has just appended.
// The kernel grants the lease only if nobody else has the file open, and holds back whoever comes.
void Preallocation::release() {
  const std::lock_guard lock(mutex_);
  struct stat about{};
  is_released_ = true;
  if (fstat(fd_, &about) != 0 || std::cmp_less_equal(reserved_, about.st_size)) {
    return;
  }
  // SIGURG is ignored by default; the usual SIGIO would end the process.
  if (fcntl(fd_, F_SETSIG, SIGURG) != 0 || fcntl(fd_, F_SETLEASE, F_WRLCK) != 0) return;
  if (fstat(fd_, &about) == 0 && ftruncate(fd_, about.st_size) == 0) {
    reserved_ = 0;
    // A checksum that is stored already is valid only for this time.
    const std::array times{timespec{0, UTIME_OMIT}, about.st_mtim};
    futimens(fd_, times.data());
  }
  fcntl(fd_, F_SETLEASE, F_UNLCK);
}

}  // namespace nrs::server
