#include "server/src/storage/editor.hpp"

#include <fcntl.h>
#include <sys/sysmacros.h>

#include <cstdio>

#include "io/src/fail.hpp"
#include "server/src/target.hpp"

namespace nrs::server {
namespace {

constexpr mode_t kParentMode = 0755;

Result<> checked(int result, const std::string& path) {
  return result == 0 ? Result<>() : fail_errno(path);
}

// Some file systems cannot sync a directory, and need not.
Result<> sync_names(const Place& place, const std::string& path) {
  return fsync(place.directory.get()) == 0 || errno == EINVAL ? Result<>() : fail_errno(path);
}

Result<> finish_change(int result, const Place& place, const std::string& path) {
  return result == 0 ? sync_names(place, path) : fail_errno(path);
}

// What replaces a file is a new one, so that neither its readers nor a writer who is late can mix
// the two.
Result<io::UniqueFd> create(const Draft& draft, mode_t mode, const std::string& path) {
  constexpr int kMaxAttempts = 16;
  const int directory = draft.place->directory.get();
  const char* name = draft.place->name.c_str();
  if (draft.is_unnamed) {
    io::UniqueFd fd(openat(directory, ".", O_TMPFILE | O_RDWR | O_CLOEXEC, mode));
    if (!fd) return fail_errno(path + ": cannot persist on close");
    return fd;
  }
  for (int attempt = 1;; ++attempt) {
    io::UniqueFd fd(openat(directory, name, O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, mode));
    if (fd) return fd;
    if (errno != EEXIST || !draft.replaces || attempt == kMaxAttempts) return fail_errno(path);
    if (unlinkat(directory, name, 0) != 0 && errno != ENOENT) return fail_errno(path);
  }
}

// A link cannot replace a name, so the file then gets a hidden one first. Older btrfs leaves a file
// with no name out of a sync, so it is synced again once it has one.
Result<> give_name(const io::File& file, const Draft& draft, const std::string& path) {
  const int directory = draft.place->directory.get();
  const std::string& name = draft.place->name;
  const std::string first = draft.replaces ? io::hidden_name(".new") : name;
  if (linkat(AT_FDCWD, io::path_of_descriptor(file.fd()).c_str(), directory, first.c_str(),
             AT_SYMLINK_FOLLOW) != 0) {
    return fail_errno(path);
  }
  Result<> named = checked(fsync(file.fd()), path);
  if (named && draft.replaces) {
    named = checked(renameat(directory, first.c_str(), directory, name.c_str()), path);
  }
  if (named) return sync_names(*draft.place, path);
  if (draft.replaces) unlinkat(directory, first.c_str(), 0);
  return named;
}

}  // namespace

Result<FileId> FileId::of(int fd, const std::string& path) {
  struct statx about{};
  if (statx(fd, "", AT_EMPTY_PATH, STATX_INO | STATX_BTIME, &about) != 0) return fail_errno(path);
  const statx_timestamp born =
      (about.stx_mask & STATX_BTIME) != 0 ? about.stx_btime : statx_timestamp{};
  return FileId{
      makedev(about.stx_dev_major, about.stx_dev_minor), about.stx_ino,
      std::chrono::seconds(born.tv_sec % INT32_MAX) + std::chrono::nanoseconds(born.tv_nsec)};
}

// NOLINTNEXTLINE(misc-no-recursion): once for each directory that is missing
Result<Place> Editor::place_of(const std::string& path, bool makes_parents) const {
  if (path == "/") return fail(std::errc::permission_denied, "/: the served directory itself");
  const std::size_t slash = path.rfind('/');
  const std::string parent = parent_of(path);
  Result<io::UniqueFd> directory = served_.open_directory(parent);
  if (makes_parents && !directory &&
      directory.error().code == std::errc::no_such_file_or_directory) {
    if (const Result<> made = make_directory(parent, kParentMode, true); !made) {
      return fail(made.error());
    }
    directory = served_.open_directory(parent);
  }
  if (!directory) return fail(directory.error());
  return Place{std::move(*directory), path.substr(slash + 1)};
}

// Opening a device can have effects, so only a regular file is opened, or replaced.
Result<std::optional<mode_t>> Editor::check_target(const std::string& path,
                                                   const xroot::OpenOptions& options) const {
  const auto fd = served_.resolve(path, O_PATH);
  if (!fd && fd.error().code == std::errc::no_such_file_or_directory && options.creates) {
    return std::nullopt;
  }
  if (!fd) return fail(fd.error());
  if (options.creates && !options.replaces) return fail_errno(path, EEXIST);
  struct stat about{};
  if (fstat(fd->get(), &about) != 0) return fail_errno(path);
  if (S_ISDIR(about.st_mode)) return fail_errno(path, EISDIR);
  if (!S_ISREG(about.st_mode)) {
    return fail(static_cast<std::errc>(ENOTBLK), "{}: not a regular file", path);
  }
  if (faccessat(fd->get(), "", W_OK, AT_EACCESS | AT_EMPTY_PATH) != 0) return fail_errno(path);
  return about.st_mode & ACCESSPERMS;
}

Result<io::File> Editor::open(const std::string& path, const xroot::OpenOptions& options,
                              Draft& draft) const {
  // This is how a stock client comes back after a break. It would go on in the file to be replaced.
  if (options.persists_on_close && !options.creates) {
    return fail(std::errc::operation_canceled,
                "{}: an upload that persists on close cannot be resumed", path);
  }
  const auto old_mode = check_target(path, options);
  if (!old_mode) return fail(old_mode.error());
  Result<io::UniqueFd> fd;
  if (options.creates) {
    auto place = place_of(path, options.makes_parents);
    if (!place) return fail(place.error());
    draft = {std::move(*place), options.persists_on_close, options.replaces};
    fd = create(draft, options.mode | S_IRUSR | S_IWUSR, path);
    if (fd && *old_mode) fchmod(fd->get(), **old_mode);
  } else {
    fd = served_.resolve(path, O_RDWR | O_NONBLOCK | O_NOCTTY);
  }
  if (!fd) return fail(fd.error());
  // The name may have passed to a device since it was looked at.
  struct stat about{};
  if (fstat(fd->get(), &about) != 0 || !S_ISREG(about.st_mode)) return fail_errno(path, ENOTBLK);
  const auto id = FileId::of(fd->get(), path);
  if (!id) return fail(id.error());
  draft.id = *id;
  auto file = io::File::adopt(std::move(*fd), /*direct=*/false);
  if (!file) return fail_in(path, file.error());
  return file;
}

Result<> Editor::sync(const io::File& file, const Draft& draft, const std::string& path) {
  if (fsync(file.fd()) != 0) return fail_errno(path);
  return draft.place && !draft.is_unnamed ? sync_names(*draft.place, path) : Result<>();
}

Result<> Editor::check_name(int fd, const std::string& path) const {
  struct stat own{};
  if (fstat(fd, &own) != 0) return fail_errno(path);
  const auto named = served_.inspect(path);
  if (named && named->st_dev == own.st_dev && named->st_ino == own.st_ino) return {};
  if (!named && !is_missing(named)) return fail(named.error());
  return fail(std::errc::operation_canceled,
              "{} has been replaced, renamed or removed during the upload", path);
}

Result<> Editor::commit(const io::File& file, const Draft& draft, const std::string& path) const {
  return sync(file, draft, path)
      .and_then([&] { return io::check_close(file.fd(), path); })
      .and_then([&] {
        if (!draft.is_unnamed) return check_name(file.fd(), path);
        return check_name(draft.place->directory.get(), parent_of(path)).and_then([&] {
          return give_name(file, draft, path);
        });
      });
}

// NOLINTNEXTLINE(misc-no-recursion)
Result<> Editor::make_directory(const std::string& path, mode_t mode, bool with_parents) const {
  if (with_parents && served_.open_directory(path)) return {};
  const auto place = place_of(path, with_parents);
  if (!place) return fail(place.error());
  const int made = mkdirat(place->directory.get(), place->name.c_str(), mode | S_IRWXU);
  if (made == 0 || errno != EEXIST) return finish_change(made, *place, path);
  // Another client may be making the same parents. A stock server also accepts one that is as
  // asked.
  const auto about = served_.inspect(path);
  const bool will_do =
      about && S_ISDIR(about->st_mode) && (with_parents || (about->st_mode & ACCESSPERMS) == mode);
  return will_do ? sync_names(*place, path) : fail_errno(path, EEXIST);
}

Result<> Editor::rename(const std::string& from, const std::string& to, bool may_replace) const {
  if (from != to && is_beneath(to, from)) {
    return fail(std::errc::invalid_argument, "{}: it would be inside itself", from);
  }
  const auto source = place_of(from, false);
  if (!source) return fail(source.error());
  struct stat about{};
  if (fstatat(source->directory.get(), source->name.c_str(), &about, AT_SYMLINK_NOFOLLOW) != 0) {
    return fail_errno(from);
  }
  const auto target = place_of(to, true);
  if (!target) return fail(target.error());
  const int here = source->directory.get();
  const int there = target->directory.get();
  int moved = renameat2(here, source->name.c_str(), there, target->name.c_str(),
                        may_replace ? 0 : RENAME_NOREPLACE);
  // NFS and FUSE lack that flag.
  if (moved != 0 && errno == EINVAL && !may_replace && !S_ISDIR(about.st_mode)) {
    moved = linkat(here, source->name.c_str(), there, target->name.c_str(), 0);
    if (moved == 0) moved = unlinkat(here, source->name.c_str(), 0);
  }
  return finish_change(moved, *target, to).and_then([&] { return sync_names(*source, from); });
}

Result<> Editor::remove(const std::string& path) const {
  const auto place = place_of(path, false);
  if (!place) return fail(place.error());
  const int removed = unlinkat(place->directory.get(), place->name.c_str(), 0);
  if (removed != 0 && errno == EISDIR) return remove_directory(path);
  return finish_change(removed, *place, path);
}

Result<> Editor::remove_directory(const std::string& path) const {
  const auto place = place_of(path, false);
  if (!place) return fail(place.error());
  return finish_change(unlinkat(place->directory.get(), place->name.c_str(), AT_REMOVEDIR), *place,
                       path);
}

Result<> Editor::change_mode(const std::string& path, mode_t mode) const {
  const auto fd = served_.find_plain(path);
  if (!fd) return fail(fd.error());
  return checked(chmod(io::path_of_descriptor(fd->get()).c_str(), mode), path);
}

}  // namespace nrs::server
