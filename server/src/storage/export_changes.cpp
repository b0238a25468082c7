// The changes that an Export makes, with the same care about paths as its reads.

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/sysmacros.h>

#include <cstdio>

#include "server/src/base/errors.hpp"
#include "server/src/base/request_target.hpp"
#include "server/src/storage/checksum_store.hpp"
#include "server/src/storage/export.hpp"

namespace nrs::server {
namespace {

constexpr mode_t kParentMode = 0755;

Result<> checked(int result, const std::string& path) {
  return result == 0 ? Result<>() : fail_errno(path);
}

// NFS and FUSE lack the flag for this. It does not work for a directory there.
int rename_if_new(int here, const char* from, int there, const char* to) {
  const int moved = renameat2(here, from, there, to, RENAME_NOREPLACE);
  if (moved == 0 || errno != EINVAL) return moved;
  return linkat(here, from, there, to, 0) == 0 ? unlinkat(here, from, 0) : -1;
}

Result<FileId> file_id_of(int fd, const std::string& path) {
  struct statx about{};
  if (statx(fd, "", AT_EMPTY_PATH, STATX_INO | STATX_BTIME, &about) != 0) return fail_errno(path);
  const statx_timestamp born =
      (about.stx_mask & STATX_BTIME) != 0 ? about.stx_btime : statx_timestamp{};
  return FileId{
      makedev(about.stx_dev_major, about.stx_dev_minor), about.stx_ino,
      std::chrono::seconds(born.tv_sec % INT32_MAX) + std::chrono::nanoseconds(born.tv_nsec)};
}

std::optional<struct statx> look_at(int directory, const char* name) {
  struct statx about{};
  const int result =
      statx(directory, name, AT_SYMLINK_NOFOLLOW, STATX_BASIC_STATS | STATX_MNT_ID, &about);
  return result == 0 ? std::optional(about) : std::nullopt;
}

dev_t device_of(const struct statx& about) {
  return makedev(about.stx_dev_major, about.stx_dev_minor);
}

// Kernels before 5.8 give only the device.
std::uint64_t mount_of(const struct statx& about) {
  return (about.stx_mask & STATX_MNT_ID) != 0 ? about.stx_mnt_id : device_of(about);
}

std::optional<std::uint32_t> inherited_project(int directory) {
  fsxattr about{};
  const bool inherits = ioctl(directory, FS_IOC_FSGETXATTR, &about) == 0 &&
                        (about.fsx_xflags & FS_XFLAG_PROJINHERIT) != 0;
  return inherits ? std::optional(about.fsx_projid) : std::nullopt;
}

// What cannot safely be opened is taken to have its directory's.
std::optional<std::uint32_t> project_of(int directory, const char* name, mode_t mode) {
  if (!S_ISREG(mode) && !S_ISDIR(mode)) return inherited_project(directory);
  const io::UniqueFd fd(openat(directory, name, O_RDONLY | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC));
  fsxattr about{};
  return ioctl(fd.get(), FS_IOC_FSGETXATTR, &about) == 0 ? std::optional(about.fsx_projid)
                                                         : inherited_project(directory);
}

bool may_write(int directory, const char* name) {
  return faccessat(directory, name, W_OK, AT_EACCESS) == 0;
}

ChecksumStore::Writer::Kind kind_of_writer(const OpenMode& mode, bool has_temporary_name) {
  using enum ChecksumStore::Writer::Kind;
  if (mode.persists_on_close && !has_temporary_name) return kUnnamed;
  return mode.creates ? kNew : kExisting;
}

}  // namespace

/// A name in a directory that lies beneath the served one.
struct Export::DirectoryEntry {
  // Some file systems cannot sync a directory, and need not.
  [[nodiscard]] Result<> sync(const std::string& path) const {
    return fsync(directory.get()) == 0 || errno == EINVAL ? Result<>() : fail_errno(path);
  }

  /// `result` is that of the call which has changed the entry.
  [[nodiscard]] Result<> sync_after(int result, const std::string& path) const {
    return result == 0 ? sync(path) : fail_errno(path);
  }

  // What replaces a file is a new one, so that neither its readers nor a writer who is late can mix
  // the two.
  [[nodiscard]] Result<io::UniqueFd> create(const OpenMode& mode, const std::string& path) {
    constexpr int kMaxAttempts = 16;
    const mode_t permissions = mode.permissions | S_IRUSR | S_IWUSR;
    if (mode.persists_on_close) {
      io::UniqueFd fd(openat(directory.get(), ".", O_TMPFILE | O_RDWR | O_CLOEXEC, permissions));
      // NFS, Lustre and CephFS have no files without a name.
      if (!fd && errno == EOPNOTSUPP) {
        temporary = io::hidden_name(".new");
        fd = io::UniqueFd(openat(directory.get(), temporary.c_str(),
                                 O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, permissions));
      }
      if (!fd) return fail_errno(path);
      return fd;
    }
    for (int attempt = 1;; ++attempt) {
      io::UniqueFd fd(openat(directory.get(), name.c_str(), O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC,
                             permissions));
      if (fd) return fd;
      if (errno != EEXIST || !mode.replaces || attempt == kMaxAttempts) return fail_errno(path);
      if (unlinkat(directory.get(), name.c_str(), 0) != 0 && errno != ENOENT) {
        return fail_errno(path);
      }
    }
  }

  // A link cannot replace a name, so the file then gets a hidden one first. Older btrfs leaves a
  // file with no name out of a sync, so it is synced again once it has one.
  [[nodiscard]] Result<> link(int fd, bool replaces, const std::string& path) const {
    const int here = directory.get();
    const std::string first = replaces ? io::hidden_name(".new") : name;
    if (linkat(AT_FDCWD, io::path_of_descriptor(fd).c_str(), here, first.c_str(),
               AT_SYMLINK_FOLLOW) != 0) {
      return fail_errno(path);
    }
    Result<> named = checked(fsync(fd), path);
    if (named && replaces) named = checked(renameat(here, first.c_str(), here, name.c_str()), path);
    if (named) return sync(path);
    if (replaces) unlinkat(here, first.c_str(), 0);
    return named;
  }

  // For a file that has been made as `temporary`.
  [[nodiscard]] Result<> rename_temporary(bool replaces, const std::string& path) {
    const int here = directory.get();
    const int moved = replaces ? renameat(here, temporary.c_str(), here, name.c_str())
                               : rename_if_new(here, temporary.c_str(), here, name.c_str());
    if (moved == 0) temporary.clear();
    return sync_after(moved, path);
  }

  io::UniqueFd directory;
  std::string name;
  std::string temporary{};
};

class Export::Upload final : public WritableFile {
 public:
  /// `entry` is set for a file that the open has made.
  Upload(const Export& served, int fd, std::string path, std::optional<DirectoryEntry> entry,
         const OpenMode& mode)
      : served_(served),
        fd_(fd),
        path_(std::move(path)),
        entry_(std::move(entry)),
        replaces_(mode.replaces),
        checksums_(served.checksums(), fd,
                   kind_of_writer(mode, entry_ && !entry_->temporary.empty())) {
    is_unnamed = mode.persists_on_close;
  }

  ~Upload() override {
    if (entry_ && !entry_->temporary.empty()) {
      unlinkat(entry_->directory.get(), entry_->temporary.c_str(), 0);
    }
  }

  Result<> sync() override {
    if (fsync(fd_) != 0) return fail_errno(path_);
    return entry_ && !is_unnamed ? entry_->sync(path_) : Result<>();
  }

  void offer_checksums(std::uint64_t size, const ChecksumStore::Sums& sums) override {
    checksums_.seal(size, sums);
  }

  Result<> commit() override {
    return sync_and_name().map([&] { checksums_.on_committed(path_); });
  }

  Result<> truncate(std::int64_t size) override { return checked(ftruncate(fd_, size), path_); }

 private:
  Result<> sync_and_name() {
    return sync().and_then([&] { return io::check_close(fd_, path_); }).and_then([&] {
      if (!is_unnamed) return check_name(fd_, path_);
      return check_name(entry_->directory.get(), parent_of(path_)).and_then([&] {
        return entry_->temporary.empty() ? entry_->link(fd_, replaces_, path_)
                                         : entry_->rename_temporary(replaces_, path_);
      });
    });
  }

  // Fails unless `path` leads to the file or directory that is open as `fd`.
  [[nodiscard]] Result<> check_name(int fd, const std::string& path) const {
    struct stat own{};
    if (fstat(fd, &own) != 0) return fail_errno(path);
    const auto named = served_.inspect(path);
    if (named && named->st_dev == own.st_dev && named->st_ino == own.st_ino) return {};
    if (!named && !is_missing(named)) return fail(named.error());
    return fail(std::errc::operation_canceled,
                "{} has been replaced, renamed or removed during the upload", path);
  }

  const Export& served_;
  int fd_;
  std::string path_;
  std::optional<DirectoryEntry> entry_;
  bool replaces_;
  ChecksumStore::Writer checksums_;
};

// NOLINTNEXTLINE(misc-no-recursion): once for each directory that is missing
Result<Export::DirectoryEntry> Export::entry_of(const std::string& path, bool makes_parents) const {
  if (path == "/") return fail(std::errc::permission_denied, "/: the served directory itself");
  const std::size_t slash = path.rfind('/');
  const std::string parent = parent_of(path);
  Result<io::UniqueFd> directory = open_directory(parent);
  if (makes_parents && !directory &&
      directory.error().code == std::errc::no_such_file_or_directory) {
    if (const Result<> made = make_directory(nullptr, parent, kParentMode, true); !made) {
      return fail(made.error());
    }
    directory = open_directory(parent);
  }
  if (!directory) return fail(directory.error());
  return DirectoryEntry{std::move(*directory), path.substr(slash + 1)};
}

// Opening a device can have effects, so only a regular file is opened, or replaced.
Result<std::optional<mode_t>> Export::check_existing(const std::string& path,
                                                     const OpenMode& mode) const {
  const auto fd = resolve(path, O_PATH);
  if (!fd && fd.error().code == std::errc::no_such_file_or_directory && mode.creates) {
    return std::nullopt;
  }
  if (!fd) return fail(fd.error());
  if (mode.creates && !mode.replaces) return fail_errno(path, EEXIST);
  struct stat about{};
  if (fstat(fd->get(), &about) != 0) return fail_errno(path);
  if (S_ISDIR(about.st_mode)) return fail_errno(path, EISDIR);
  if (!S_ISREG(about.st_mode)) {
    return not_a_regular_file(path);
  }
  if (faccessat(fd->get(), "", W_OK, AT_EACCESS | AT_EMPTY_PATH) != 0) return fail_errno(path);
  return about.st_mode & ACCESSPERMS;
}

Result<Backend::Opened> Export::open_to_write(const std::string& path, const OpenMode& mode) const {
  // This is how a stock client comes back after a break. It would go on in the file to be replaced.
  if (mode.persists_on_close && !mode.creates) {
    return fail(std::errc::operation_canceled,
                "{}: an upload that persists on close cannot be resumed", path);
  }
  const auto old_permissions = check_existing(path, mode);
  if (!old_permissions) return fail(old_permissions.error());
  Result<io::UniqueFd> fd;
  std::optional<DirectoryEntry> made;
  if (mode.creates) {
    auto entry = entry_of(path, mode.makes_parents);
    if (!entry) return fail(entry.error());
    fd = made.emplace(std::move(*entry)).create(mode, path);
    if (fd && *old_permissions) fchmod(fd->get(), **old_permissions);
  } else {
    fd = resolve(path, O_RDWR | O_NONBLOCK | O_NOCTTY);
  }
  if (!fd) return fail(fd.error());
  // The name may have passed to a device since it was looked at.
  struct stat about{};
  if (fstat(fd->get(), &about) != 0 || !S_ISREG(about.st_mode)) return fail_errno(path, ENOTBLK);
  const auto id = file_id_of(fd->get(), path);
  if (!id) return fail(id.error());
  auto file = io::File::adopt(std::move(*fd), /*direct=*/false);
  if (!file) return fail_in(path, file.error());
  auto upload = std::make_unique<Upload>(*this, file->fd(), path, std::move(made), mode);
  upload->id = *id;
  return Opened{std::move(*file), std::move(upload)};
}

// NOLINTNEXTLINE(misc-no-recursion)
Result<> Export::make_directory(const Identity* /*who*/, const std::string& path, mode_t mode,
                                bool with_parents) const {
  if (with_parents && open_directory(path)) return {};
  const auto entry = entry_of(path, with_parents);
  if (!entry) return fail(entry.error());
  const int made = mkdirat(entry->directory.get(), entry->name.c_str(), mode | S_IRWXU);
  if (made == 0 || errno != EEXIST) return entry->sync_after(made, path);
  // Another client may be making the same parents. A stock server also accepts one that is as
  // asked.
  const auto about = inspect(path);
  const bool will_do =
      about && S_ISDIR(about->st_mode) && (with_parents || (about->st_mode & ACCESSPERMS) == mode);
  return will_do ? entry->sync(path) : fail_errno(path, EEXIST);
}

Result<> Export::rename(const Identity* /*who*/, const std::string& from, const std::string& to,
                        bool may_replace) const {
  if (from != to && is_beneath(to, from)) {
    return fail(std::errc::invalid_argument, "{}: it would be inside itself", from);
  }
  const auto source = entry_of(from, false);
  if (!source) return fail(source.error());
  struct stat about{};
  if (fstatat(source->directory.get(), source->name.c_str(), &about, AT_SYMLINK_NOFOLLOW) != 0) {
    return fail_errno(from);
  }
  const auto target = entry_of(to, true);
  if (!target) return fail(target.error());
  const int here = source->directory.get();
  const int there = target->directory.get();
  const io::UniqueFd file(openat(here, source->name.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC));
  int moved = 0;
  checksums_->preserve(file.get(), to, [&] {
    moved = may_replace ? renameat(here, source->name.c_str(), there, target->name.c_str())
                        : rename_if_new(here, source->name.c_str(), there, target->name.c_str());
  });
  return target->sync_after(moved, to).and_then([&] { return source->sync(from); });
}

Result<> Export::check_rename(const std::string& from, const std::string& to) const {
  const auto source = entry_of(from, false);
  if (!source) return fail(source.error());
  // rename() would make the directories that are missing.
  std::string above = parent_of(to);
  Result<io::UniqueFd> there = open_directory(above);
  while (is_missing(there) && above != "/") there = open_directory(above = parent_of(above));
  if (!there) return fail(there.error());

  const int here = source->directory.get();
  const char* name = source->name.c_str();
  const auto moved = look_at(here, name);
  const auto old_parent = look_at(here, ".");
  const auto new_parent = look_at(there->get(), ".");
  if (!moved || !old_parent || !new_parent) return fail_errno(from);
  if (mount_of(*moved) != mount_of(*old_parent)) return fail_errno(from, EBUSY);
  // Subvolumes and project quotas divide one mount.
  const std::optional<std::uint32_t> project = inherited_project(there->get());
  if (mount_of(*moved) != mount_of(*new_parent) ||
      device_of(*old_parent) != device_of(*new_parent) ||
      (project && project != project_of(here, name, moved->stx_mode))) {
    return fail_errno(from, EXDEV);
  }
  // A directory has to change its "..".
  const bool changes = S_ISDIR(moved->stx_mode) && old_parent->stx_ino != new_parent->stx_ino;
  if (!may_write(here, ".") || (changes && !may_write(here, name))) return fail_errno(from);
  if (!may_write(there->get(), ".")) return fail_errno(to);
  const bool is_sticky = (old_parent->stx_mode & S_ISVTX) != 0 && user_ != 0 &&
                         user_ != old_parent->stx_uid && user_ != moved->stx_uid;
  const bool is_fixed = ((moved->stx_attributes | old_parent->stx_attributes) &
                         (STATX_ATTR_IMMUTABLE | STATX_ATTR_APPEND)) != 0;
  return is_sticky || is_fixed ? fail_errno(from, EPERM) : Result<>();
}

bool Export::is_link(const std::string& path) const {
  const auto entry = entry_of(path, false);
  const auto about = entry ? look_at(entry->directory.get(), entry->name.c_str()) : std::nullopt;
  return about && (S_ISLNK(about->stx_mode) || (S_ISREG(about->stx_mode) && about->stx_nlink > 1));
}

Result<> Export::remove(const Identity* who, const std::string& path) const {
  const auto entry = entry_of(path, false);
  if (!entry) return fail(entry.error());
  const int removed = unlinkat(entry->directory.get(), entry->name.c_str(), 0);
  if (removed != 0 && errno == EISDIR) return remove_directory(who, path);
  return entry->sync_after(removed, path);
}

Result<> Export::remove_directory(const Identity* /*who*/, const std::string& path) const {
  const auto entry = entry_of(path, false);
  if (!entry) return fail(entry.error());
  return entry->sync_after(unlinkat(entry->directory.get(), entry->name.c_str(), AT_REMOVEDIR),
                           path);
}

Result<> Export::change_mode(const std::string& path, mode_t mode) const {
  const auto fd = find_plain(path);
  if (!fd) return fail(fd.error());
  Result<> changed;
  checksums_->preserve(fd->get(), path, [&] {
    changed = checked(chmod(io::path_of_descriptor(fd->get()).c_str(), mode), path);
  });
  return changed;
}

}  // namespace nrs::server
