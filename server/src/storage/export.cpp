#include "server/src/storage/export.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <linux/openat2.h>
#include <sys/statvfs.h>
#include <sys/syscall.h>
#include <sys/xattr.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <thread>

#include "server/src/base/errors.hpp"
#include "server/src/base/request_target.hpp"
#include "server/src/storage/checksum_store.hpp"
#include "server/src/storage/owner_names.hpp"

namespace nrs::server {
namespace {

// In memory, for all directories together.
constexpr std::size_t kMaxChecksummedFiles = 65'536;

// The kernel gives up on a path with ".." in a symlink whenever anything is renamed meanwhile, and
// on a file under a lease until its holder lets go. The attempts take half a second.
constexpr int kMaxResolveAttempts = 32;

// The first opens nothing. The name may pass to a special file before the second, hence its flags.
constexpr std::array kLooksBeforeReading{O_PATH, O_RDONLY | O_NONBLOCK | O_NOCTTY};

std::vector<gid_t> own_groups() {
  std::vector<gid_t> groups(static_cast<std::size_t>(std::max(getgroups(0, nullptr), 0)));
  if (getgroups(static_cast<int>(groups.size()), groups.data()) < 0) groups.clear();
  groups.push_back(getegid());
  return groups;
}

int open_beneath(int root, const std::string& path, int flags, mode_t mode, std::uint64_t how_far) {
  const open_how how{.flags = static_cast<std::uint64_t>(flags | O_CLOEXEC),
                     .mode = mode,
                     .resolve = RESOLVE_BENEATH | RESOLVE_NO_MAGICLINKS | how_far};
  const char* relative = path == "/" ? "." : path.c_str() + 1;
  return static_cast<int>(syscall(SYS_openat2, root, relative, &how, sizeof how));
}

// The open is then made again on a thread, which also finds the right words for an error.
Failure would_block() { return fail(Error{std::errc::operation_would_block, ""}); }

}  // namespace

Export::Export() = default;
Export::~Export() = default;

Result<std::unique_ptr<Export>> Export::create(const std::string& directory,
                                               const Options& options) {
  const std::string subject = "cannot serve " + directory;
  std::unique_ptr<Export> served(new Export);
  served->root_ = io::UniqueFd(::open(directory.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  if (!served->root_) return fail_errno(subject);
  std::error_code ignored;
  served->system_path_ = std::filesystem::canonical(directory, ignored);
  served->writable_ = options.writable;
  served->direct_ = options.direct;
  served->block_devices_ = options.block_devices;
  served->user_ = geteuid();
  served->groups_ = own_groups();
  const auto root = served->inspect("/");
  if (!root) return fail_errno(subject, static_cast<int>(root.error().code));
  served->device_ = root->st_dev;
  served->system_ = io::FileSystem::of(served->root_.get());
  served->checksums_ = std::make_unique<ChecksumStore>(
      kMaxChecksummedFiles / (options.more_directories.size() + 1), options.writable,
      [&self = *served](const std::string& path) { return self.find_plain(path); });
  return served;
}

Result<io::UniqueFd> Export::resolve(const std::string& path, int flags, mode_t mode) const {
  const bool follows = follows_symlinks_;
  for (int attempt = 1;; ++attempt) {
    const int fd = open_beneath(root_.get(), path, flags, mode, follows ? 0 : RESOLVE_NO_SYMLINKS);
    if (fd >= 0) return io::UniqueFd(fd);
    if (errno == ELOOP && !follows) {
      return fail(std::errc::permission_denied, "{}: this server follows no symlinks", path);
    }
    if (errno == EXDEV) {
      return fail(std::errc::permission_denied,
                  "{}: a symlink is absolute or leads out of the served directory", path);
    }
    if (errno != EAGAIN) return fail_errno(path);
    if (attempt == kMaxResolveAttempts) {
      return fail(kRetryLater, "{}: another program holds a lease on it", path);
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(attempt - 1));
  }
}

// O_PATH opens nothing, so a FIFO does not wait and a tape does not rewind.
Result<struct stat> Export::inspect(const std::string& path) const {
  const auto fd = resolve(path, O_PATH);
  if (!fd) return fail(fd.error());
  struct stat about{};
  if (fstat(fd->get(), &about) != 0) return fail_errno(path);
  return about;
}

std::optional<std::string> Export::real_path(const std::string& path) const {
  const auto fd = resolve(path, O_PATH);
  if (!fd) return std::nullopt;
  std::error_code error;
  const std::string real = std::filesystem::read_symlink(io::path_of_descriptor(fd->get()), error);
  return error ? std::nullopt : std::optional(real);
}

bool Export::is_servable(mode_t mode) const {
  return S_ISREG(mode) || (S_ISBLK(mode) && block_devices_);
}

Result<Backend::Opened> Export::open(const Identity* /*who*/, const std::string& path,
                                     const OpenMode& mode) const {
  if (mode.modifies) return open_to_write(path, mode);
  return mode.from_cache != nullptr ? open_from_cache(path, *mode.from_cache) : open_to_read(path);
}

Result<Backend::Opened> Export::open_to_read(const std::string& path) const {
  struct stat about{};
  Result<io::UniqueFd> fd;
  for (const int flags : kLooksBeforeReading) {
    fd = resolve(path, flags);
    if (!fd) return fail(fd.error());
    if (fstat(fd->get(), &about) != 0) return fail_errno(path);
    if (S_ISDIR(about.st_mode)) return fail_errno(path, EISDIR);
    if (!is_servable(about.st_mode)) return not_a_regular_file(path);
  }
  return adopt(std::move(*fd), about, path);
}

// Another mount may be of any kind, and a symlink has its access time written.
Result<Backend::Opened> Export::open_from_cache(const std::string& path,
                                                std::vector<io::UniqueFd>& unused) const {
  constexpr std::uint64_t kFromCache = RESOLVE_CACHED | RESOLVE_NO_XDEV | RESOLVE_NO_SYMLINKS;
  if (!is_local()) return would_block();
  struct stat about{};
  for (const int flags : kLooksBeforeReading) {
    io::UniqueFd fd(open_beneath(root_.get(), path, flags, 0, kFromCache));
    if (!fd) return would_block();
    const std::uint64_t seen = id_of(about);
    if (fstat(unused.emplace_back(std::move(fd)).get(), &about) != 0 || !S_ISREG(about.st_mode) ||
        (flags != O_PATH && id_of(about) != seen) || system_.is_access_time_due(about) ||
        !knows_names(about.st_uid, about.st_gid)) {
      return would_block();
    }
  }
  io::UniqueFd fd = std::move(unused.back());
  unused.clear();
  return adopt(std::move(fd), about, path);
}

Result<Backend::Opened> Export::adopt(io::UniqueFd fd, struct stat about,
                                      const std::string& path) const {
  const io::FileSystem system = about.st_dev == device_ ? system_ : io::FileSystem::of(fd.get());
  auto file = io::File::adopt(std::move(fd), about, system, direct_);
  if (!file) return fail_in(path, file.error());
  about.st_size = static_cast<off_t>(file->size());
  return Opened{.file = std::move(*file), .stat = describe(about)};
}

Result<io::UniqueFd> Export::open_directory(const std::string& path) const {
  return resolve(path, O_RDONLY | O_DIRECTORY);
}

Result<FileStat> Export::stat(const Identity* /*who*/, const std::string& path) const {
  const auto about = inspect(path);
  if (!about) return fail(about.error());
  // Only an open device tells its size.
  if (S_ISBLK(about->st_mode) && block_devices_) {
    if (const auto device = open_to_read(path)) return device->stat.value();
  }
  return describe(*about);
}

Result<FileStat> Export::stat(const io::File& file) const {
  struct stat about{};
  if (fstat(file.fd(), &about) != 0) return fail_errno("stat");
  if (S_ISBLK(about.st_mode)) about.st_size = static_cast<off_t>(file.size());
  return describe(about);
}

Result<Backend::Cursor> Export::list(const Identity* /*who*/, const std::string& path,
                                     bool with_stats) const {
  auto fd = open_directory(path);
  if (!fd) return fail(fd.error());
  DIR* stream = fdopendir(fd->get());
  if (stream == nullptr) return fail_errno(path);
  fd->release();
  return [this, path, with_stats,
          directory = std::shared_ptr<DIR>(stream, closedir)]() -> Result<std::optional<Entry>> {
    for (;;) {
      errno = 0;
      const dirent* found = readdir(directory.get());  // NOLINT(concurrency-mt-unsafe): own stream
      if (found == nullptr && errno != 0) return fail_errno(path);
      if (found == nullptr) return std::nullopt;
      Entry entry{found->d_name};
      if (!with_stats) return entry;
      // One that cannot be asked about is still listed, as neither a file nor a directory.
      struct stat about{};
      if (fstatat(dirfd(directory.get()), found->d_name, &about, AT_SYMLINK_NOFOLLOW) != 0 &&
          errno == ENOENT) {
        continue;
      }
      entry.stat = describe(about);
      if (S_ISLNK(about.st_mode) || S_ISBLK(about.st_mode)) {
        entry.stat = stat(nullptr, path_in(path, entry.name)).value_or(entry.stat);
      }
      return entry;
    }
  };
}

Export::Space Export::space(const std::string& path) const {
  const auto found = resolve(path, O_PATH);
  const int fd = (found ? *found : root_).get();
  struct statvfs room{};
  struct stat about{};
  if (fstatvfs(fd, &room) != 0 || fstat(fd, &about) != 0) return {};
  // A file system that has shut down still reports its space, but fails this.
  const bool has_failed =
      getxattr(io::path_of_descriptor(fd).c_str(), "user.nrs", nullptr, 0) < 0 && errno == EIO;
  return {room.f_blocks * room.f_frsize, room.f_bavail * room.f_frsize, about.st_dev,
          (room.f_flag & ST_RDONLY) == 0 && !has_failed};
}

Result<io::UniqueFd> Export::find_plain(const std::string& path) const {
  Result<io::UniqueFd> fd = resolve(path, O_PATH);
  struct stat about{};
  if (!fd ||
      (fstat(fd->get(), &about) == 0 && (S_ISREG(about.st_mode) || S_ISDIR(about.st_mode)))) {
    return fd;
  }
  return not_a_regular_file(path);
}

bool Export::permits(const struct stat& about, mode_t for_others) const {
  if (user_ == 0) return true;
  if (about.st_uid == user_) return (about.st_mode & (for_others << 6U)) != 0;
  const bool in_group = std::ranges::find(groups_, about.st_gid) != groups_.end();
  return (about.st_mode & (in_group ? for_others << 3U : for_others)) != 0;
}

FileStat Export::describe(const struct stat& about) const {
  using enum FileStat::Kind;
  const FileStat::Kind otherwise = is_servable(about.st_mode) ? kFile : kOther;
  return {.id = id_of(about),
          .size = static_cast<std::uint64_t>(about.st_size),
          .kind = S_ISDIR(about.st_mode) ? kDirectory : otherwise,
          .is_readable = permits(about, S_IROTH),
          .is_writable = writable_ && permits(about, S_IWOTH),
          .is_executable = (about.st_mode & (S_IXUSR | S_IXGRP | S_IXOTH)) != 0,
          .modified = about.st_mtim.tv_sec,
          .ownership = FileStat::Ownership{about.st_ctim.tv_sec, about.st_atim.tv_sec,
                                           about.st_mode & ALLPERMS, user_name(about.st_uid),
                                           group_name(about.st_gid)},
          .modified_fraction = std::chrono::nanoseconds(about.st_mtim.tv_nsec)};
}

}  // namespace nrs::server
