#include "io/src/file.hpp"

#include <fcntl.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>
#include <sys/vfs.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <ctime>
#include <random>

#include "io/src/fail.hpp"

namespace nrs::io {
namespace {

// Mappings take from the same count and address space as the heap, so files get only a part: each
// uses at least kMinMapCharge of kMapBudget, which allows 16,384 of them.
constexpr std::uint64_t kMapBudget = std::uint64_t{16} << 40U;
constexpr std::uint64_t kMinMapCharge = std::uint64_t{1} << 30U;
std::atomic<std::uint64_t> map_budget_used = 0;

constexpr std::time_t kSettleSeconds = 10;

// Asks far past the end, where no answer needs the device. Gives an errno, or 0.
int try_read_past_end(int fd, std::uint64_t size) {
  constexpr std::uint64_t kPastAnyGrowth = std::uint64_t{1} << 40U;
  char byte = 0;
  const iovec into{&byte, 1};
  const auto offset =
      static_cast<off_t>(std::min<std::uint64_t>(size + kPastAnyGrowth, INT64_MAX - 1));
  return preadv2(fd, &into, 1, offset, RWF_NOWAIT) >= 0 ? 0 : errno;
}

// A mapping costs more than reading a file this small. The kernel's count of cached pages also has
// those that are on their way, which is good enough for a file that is too small to be spliced.
constexpr std::uint64_t kLeastMapped = 64 << 10;

struct PageCounts {
  std::uint64_t cached;
  std::uint64_t dirty;
  std::array<std::uint64_t, 3> others;
};

// cachestat() of Linux 6.5, which the C library does not have yet. Its number is the same
// everywhere.
std::optional<PageCounts> count_pages(int fd, std::uint64_t offset, std::uint64_t length) {
  constexpr long kCachestat = 451;
  const std::array<std::uint64_t, 2> range{offset, length};
  PageCounts pages{};
  if (syscall(kCachestat, fd, range.data(), &pages, 0) != 0) return std::nullopt;
  return pages;
}

// mincore() claims that every page is in memory unless the caller owns the file, may write it, or
// is privileged. It is found out by a page that lies far past the end.
bool may_see_residency(int fd, uid_t owner, std::uint64_t size) {
  if (owner == geteuid()) return true;
  constexpr std::uint64_t kFar = 1 << 30;
  const auto offset = static_cast<off_t>((size / kFar + 2) * kFar);
  void* address = mmap(nullptr, page_size(), PROT_NONE, MAP_SHARED, fd, offset);
  if (address == MAP_FAILED) return false;
  unsigned char page = 1;
  const bool is_reliable = mincore(address, page_size(), &page) == 0 && (page & 1U) == 0;
  munmap(address, page_size());
  return is_reliable;
}

std::uint32_t direct_alignment(int fd) {
  constexpr std::uint32_t kUsualBlock = 4096;
  struct statx about{};
  const bool told = statx(fd, "", AT_EMPTY_PATH, STATX_DIOALIGN, &about) == 0;
  const bool is_known = told && about.stx_dio_offset_align > 0;
  return is_known ? std::max(about.stx_dio_offset_align, about.stx_dio_mem_align) : kUsualBlock;
}

}  // namespace

FileSystem FileSystem::of(int fd) {
  struct statfs about{};
  if (fstatfs(fd, &about) != 0) return {};
  return {about.f_type, (about.f_flags & (ST_NOATIME | ST_RDONLY)) == 0};
}

// By the rule of relatime, with a minute to spare.
bool FileSystem::is_access_time_due(const struct stat& about) const {
  constexpr std::time_t kLongestAge = 24 * 3600 - 60;
  const auto time = [](const timespec& at) { return std::pair(at.tv_sec, at.tv_nsec); };
  return keeps_access_times &&
         (time(about.st_atim) <= std::max(time(about.st_mtim), time(about.st_ctim)) ||
          about.st_atim.tv_sec <= std::time(nullptr) - kLongestAge);
}

bool FileSystem::is_local() const {
  return type == EXT4_SUPER_MAGIC || type == XFS_SUPER_MAGIC || type == BTRFS_SUPER_MAGIC ||
         type == TMPFS_MAGIC;
}

Result<File> File::adopt(UniqueFd fd, bool direct) {
  struct stat about{};
  if (fstat(fd.get(), &about) != 0) return fail_errno("stat");
  const FileSystem system = FileSystem::of(fd.get());
  return adopt(std::move(fd), about, system, direct);
}

Result<File> File::adopt(UniqueFd fd, const struct stat& about, FileSystem system, bool direct) {
  const bool is_block_device = S_ISBLK(about.st_mode);
  if (!is_block_device && !S_ISREG(about.st_mode)) {
    return fail(std::errc::invalid_argument, "not a regular file");
  }
  const Result<std::uint64_t> size =
      is_block_device ? block_device_size(fd.get()) : static_cast<std::uint64_t>(about.st_size);
  if (!size) return fail(size.error());

  File file;
  file.fd_ = std::move(fd);
  file.size_ = *size;
  file.device_ = is_block_device ? about.st_rdev : about.st_dev;
  file.inode_ = is_block_device ? 0 : about.st_ino;
  file.is_sparse_ = !is_block_device && about.st_blocks * 512 < about.st_size;
  file.is_settled_ = std::time(nullptr) - kSettleSeconds >= about.st_mtim.tv_sec;
  const int trial = try_read_past_end(file.fd(), *size);
  if (trial == 0 || trial == EAGAIN) {
    file.cache_ = Cache::kPages;
    file.waiting_mode_ = ReadMode::kWait;
  }
  // A device node usually lives on a tmpfs too.
  if (!is_block_device) file.system_ = system;
  if (file.system_.type == TMPFS_MAGIC) file.cache_ = Cache::kWhole;
  // Older kernels refuse that read whether or not the file is locked, so is_locked() cannot tell.
  if (file.system_.type == XFS_SUPER_MAGIC && trial != 0) file.is_settled_ = false;

  // Either call also clears O_NONBLOCK, with which io_uring would refuse to wait.
  if (direct && fcntl(file.fd(), F_SETFL, O_DIRECT) == 0) {
    file.cache_ = Cache::kNone;
    file.alignment_ = direct_alignment(file.fd());
  } else if (fcntl(file.fd(), F_SETFL, 0) != 0) {
    return fail_errno("fcntl");
  }
  if (file.cache_ == Cache::kNone) return file;
  file.counts_pages_ =
      *size < kLeastMapped && file.system_.is_local() && count_pages(file.fd(), 0, 1);
  if (!file.counts_pages_ && may_see_residency(file.fd(), about.st_uid, *size)) file.map();
  return file;
}

std::unique_ptr<const File> File::reopen_direct() const {
  UniqueFd again(open(path_of_descriptor(fd()).c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC));
  Result<File> file = adopt(std::move(again), /*direct=*/true);
  return file && file->alignment() > 1 ? std::make_unique<File>(std::move(*file)) : nullptr;
}

File File::of_source(std::shared_ptr<Source> source, std::uint64_t size, std::uint64_t object) {
  File file;
  file.source_ = std::move(source);
  file.size_ = size;
  file.inode_ = object;
  return file;
}

File::Version File::version() const {
  struct statx about{};
  if (source_ ||
      statx(fd(), "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_BASIC_STATS, &about) != 0) {
    return {size_};
  }
  const auto time = [](const statx_timestamp& at) {
    return std::chrono::seconds(std::clamp<std::int64_t>(at.tv_sec, INT32_MIN, UINT32_MAX)) +
           std::chrono::nanoseconds(at.tv_nsec);
  };
  return {S_ISREG(about.stx_mode) ? about.stx_size : size_, time(about.stx_mtime),
          time(about.stx_ctime), about.stx_nlink};
}

// No read or write of a File uses its position.
std::uint64_t File::current_size() const {
  const off_t end = system_.is_local() ? lseek(fd(), 0, SEEK_END) : -1;
  return end >= 0 ? static_cast<std::uint64_t>(end) : version().size;
}

// FUSE and cluster file systems can deliver more than the size that the kernel has in memory.
bool File::copies_from_pages() const {
  const bool is_known = system_.is_local() || system_.type == NFS_SUPER_MAGIC ||
                        system_.type == OVERLAYFS_SUPER_MAGIC;
  return cache_ != Cache::kNone || (is_known && alignment_ == 1);
}

bool File::is_locked() const {
  return system_.type == XFS_SUPER_MAGIC && try_read_past_end(fd(), size_) == EAGAIN;
}

void File::map() {
  const std::uint64_t charge = std::max(size_, kMinMapCharge);
  if (charge > kMapBudget) return;
  const bool affordable = map_budget_used.fetch_add(charge) + charge <= kMapBudget;
  void* address = affordable ? mmap(nullptr, size_, PROT_NONE, MAP_SHARED, fd(), 0) : MAP_FAILED;
  if (address == MAP_FAILED) {
    map_budget_used -= charge;
    return;
  }
  mapping_ = {static_cast<char*>(address), {size_}};
}

void File::Unmap::operator()(char* address) const {
  munmap(address, size);
  map_budget_used -= std::max(size, kMinMapCharge);
}

File::Residency File::residency(std::uint64_t offset, std::uint32_t length) const {
  if ((!mapping_ && !counts_pages_) || offset >= size_) return Residency::kUnknown;
  const std::uint64_t start = offset - offset % page_size();
  const std::uint64_t span = std::min(offset + length, size_) - start;
  const std::uint64_t count = (span + page_size() - 1) / page_size();
  if (counts_pages_) {
    const std::optional<PageCounts> counts = count_pages(fd(), start, span);
    if (!counts) return Residency::kUnknown;
    return counts->cached >= count ? Residency::kInMemory : Residency::kOnDevice;
  }
  std::array<unsigned char, 1024> pages;  // NOLINT(*-member-init): mincore() fills it
  if (count > pages.size() || mincore(mapping_.get() + start, span, pages.data()) != 0) {
    return Residency::kUnknown;
  }
  const bool all = std::all_of(pages.begin(), pages.begin() + count,
                               [](unsigned char page) { return (page & 1U) != 0; });
  return all ? Residency::kInMemory : Residency::kOnDevice;
}

Result<std::uint64_t> block_device_size(int fd) {
  std::uint64_t size = 0;
  if (ioctl(fd, BLKGETSIZE64, &size) != 0) return fail_errno("cannot get the device's size");
  return size;
}

std::optional<std::uint64_t> dirty_bytes(int fd, std::uint64_t offset, std::uint64_t length) {
  const std::optional<PageCounts> pages = count_pages(fd, offset, length);
  return pages ? std::optional(pages->dirty * page_size()) : std::nullopt;
}

Result<> write_all(int fd, std::string_view bytes, std::string_view subject) {
  while (!bytes.empty()) {
    const ssize_t written = write(fd, bytes.data(), bytes.size());
    if (written >= 0) {
      bytes.remove_prefix(static_cast<std::size_t>(written));
    } else if (errno == EAGAIN) {
      pollfd writable{fd, POLLOUT, 0};
      poll(&writable, 1, -1);
    } else if (errno != EINTR) {
      return fail_errno(subject);
    }
  }
  return {};
}

Result<> check_close(int fd, std::string_view subject) {
  const int copy = fcntl(fd, F_DUPFD_CLOEXEC, 0);
  return copy >= 0 && close(copy) == 0 ? Result<>() : fail_errno(subject);
}

std::string hidden_name(std::string_view suffix) {
  std::random_device random;
  return fmt::format(".nrs-{:08x}{:08x}{}", random(), random(), suffix);
}

std::uint32_t page_size() {
  static const auto size = static_cast<std::uint32_t>(sysconf(_SC_PAGESIZE));
  return size;
}

}  // namespace nrs::io
