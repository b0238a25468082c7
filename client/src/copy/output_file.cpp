#include "client/src/copy/output_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <array>
#include <cstdio>
#include <filesystem>

#include "client/src/copy/hash_check.hpp"
#include "io/src/fail.hpp"
#include "io/src/file.hpp"

namespace nrs::client {
namespace {

namespace fs = std::filesystem;

constexpr mode_t kNewFileMode = 0666;

fs::path folder_of(const std::string& path) {
  const fs::path folder = fs::path(path).parent_path();
  return folder.empty() ? "." : folder;
}

std::string hidden_path_beside(const std::string& path) {
  return folder_of(path) / io::hidden_name(".part");
}

Failure already_exists(const std::string& path, std::string_view hint) {
  return fail(std::errc::file_exists, "{} exists{}", path, hint);
}

// Returns -1 and sets errno on failure.
int rename_unless_taken(const char* from, const char* to) {
  const int result = renameat2(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE);
  if (result == 0 || errno != EINVAL) return result;
  // NFS lacks that flag, but a link also refuses a name that is taken.
  return link(from, to) == 0 ? unlink(from) : -1;
}

}  // namespace

Result<OutputFile> OutputFile::open(const std::string& path, const Options& options) {
  const bool is_stdout = path == "-";
  OutputFile destination(is_stdout ? "standard output" : path, options);
  struct stat about{};
  const bool exists = !is_stdout && stat(path.c_str(), &about) == 0;
  if (!is_stdout && !exists && errno != ENOENT) return fail_errno(path);

  if (is_stdout || (exists && (S_ISFIFO(about.st_mode) || S_ISCHR(about.st_mode)))) {
    destination.is_stream_ = true;
    destination.fd_ =
        io::UniqueFd(is_stdout ? fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0)
                               : ::open(path.c_str(), O_WRONLY | O_CLOEXEC | O_NOCTTY));
    if (!destination.fd_) return fail_errno(destination.path_);
    return destination;
  }
  if (exists && !S_ISREG(about.st_mode)) {
    return fail(std::errc::file_exists, "{} exists and is not a regular file", path);
  }
  std::error_code ignored;
  if (!options.replace && (exists || fs::is_symlink(path, ignored))) {
    return already_exists(path, options.replace_hint);
  }
  // As with cp, a symlink is written through and a replaced file keeps its permissions.
  if (exists) destination.path_ = fs::canonical(path);
  const Result<> created = options.resumable ? destination.open_partial(*options.resumable)
                                             : destination.create_unnamed();
  if (!created) return fail(created.error());
  if (exists) destination.mode_ = about.st_mode & ACCESSPERMS;
  // Others see no more than they did, and we can go on writing.
  if (exists) fchmod(destination.fd_.get(), *destination.mode_ | S_IRUSR | S_IWUSR);
  return destination;
}

// Where the file system has no unnamed files, a hidden one stands in; a kill leaves that behind.
Result<> OutputFile::create_unnamed() {
  fd_ = io::UniqueFd(
      ::open(folder_of(path_).c_str(), O_TMPFILE | O_WRONLY | O_CLOEXEC, kNewFileMode));
  if (fd_ && access(io::path_of_descriptor(fd_.get()).c_str(), F_OK) == 0) return {};
  std::string hidden = hidden_path_beside(path_);
  const int fd = ::open(hidden.c_str(), O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, kNewFileMode);
  if (fd < 0) return fail_errno(path_);
  fd_ = io::UniqueFd(fd);
  hidden_path_ = std::move(hidden);
  return {};
}

Result<> OutputFile::open_partial(const SourceVersion& version) {
  auto partial = PartialFile::open(PartialFile::path_for(path_), version);
  if (!partial) return fail(partial.error());
  fd_ = io::UniqueFd(fcntl(partial->fd(), F_DUPFD_CLOEXEC, 0));
  if (!fd_) return fail_errno(path_);
  partial_ = std::move(*partial);
  return {};
}

OutputFile::OutputFile(OutputFile&& other) noexcept
    : path_(std::move(other.path_)),
      options_(other.options_),
      mode_(other.mode_),
      is_stream_(other.is_stream_),
      fd_(std::move(other.fd_)),
      hidden_path_(std::exchange(other.hidden_path_, {})),
      partial_(std::move(other.partial_)) {}

OutputFile::~OutputFile() {
  if (!hidden_path_.empty()) unlink(hidden_path_.c_str());
}

Result<> OutputFile::checksum_kept_bytes(const std::vector<io::Checksum*>& checksums) const {
  return add_file(fd_.get(), path_, kept(), checksums);
}

Result<> OutputFile::write(std::uint64_t offset, std::string_view bytes) {
  if (is_stream_) return io::write_all(fd_.get(), bytes, path_);
  const auto position = static_cast<off_t>(offset);
  if (lseek(fd_.get(), position, SEEK_SET) < 0) return fail_errno(path_);
  Result<> written = io::write_all(fd_.get(), bytes, path_);
  // Starting the write-back now leaves little for commit() to wait for.
  if (options_.sync) {
    sync_file_range(fd_.get(), position, static_cast<off_t>(bytes.size()), SYNC_FILE_RANGE_WRITE);
  }
  return written;
}

Result<> OutputFile::link_hidden_name() {
  std::string hidden = hidden_path_beside(path_);
  const std::string unnamed = io::path_of_descriptor(fd_.get());
  if (linkat(AT_FDCWD, unnamed.c_str(), AT_FDCWD, hidden.c_str(), AT_SYMLINK_FOLLOW) != 0) {
    return fail_errno(path_);
  }
  hidden_path_ = std::move(hidden);
  // Older btrfs leaves a file with no name out of a sync.
  return flush();
}

// A pipe or a terminal cannot be synced, and says so with either code.
Result<> OutputFile::flush() const {
  const bool is_synced = !options_.sync || fsync(fd_.get()) == 0 ||
                         (is_stream_ && (errno == EINVAL || errno == EROFS));
  return is_synced ? io::check_close(fd_.get(), path_) : fail_errno(path_);
}

// Gives the file its size, mode and time, and makes it durable.
Result<> OutputFile::finalize() {
  // Sync first: finish() removes the record, and an interrupted copy could not be resumed then.
  if (partial_) {
    Result<> finished = flush().and_then([this] { return partial_->finish(); });
    if (!finished) return finished;
  }
  if (mode_) fchmod(fd_.get(), *mode_);
  if (options_.modified) {
    const std::array<timespec, 2> times{
        {{0, UTIME_OMIT}, {options_.modified->time_since_epoch().count(), 0}}};
    futimens(fd_.get(), times.data());
  }
  return flush();
}

Result<> OutputFile::commit() {
  if (is_stream_) return flush();
  if (Result<> finalized = finalize(); !finalized) return finalized;
  if (!partial_ && hidden_path_.empty()) {
    if (Result<> named = link_hidden_name(); !named) return named;
  }
  const auto move = options_.replace ? std::rename : rename_unless_taken;
  if (move((partial_ ? partial_->path() : hidden_path_).c_str(), path_.c_str()) != 0) {
    const Failure failure =
        errno == EEXIST ? already_exists(path_, options_.replace_hint) : fail_errno(path_);
    if (partial_) std::ignore = partial_->keep(options_.resumable->size);
    return failure;
  }
  hidden_path_.clear();
  if (!options_.sync) return {};
  const io::UniqueFd folder(::open(folder_of(path_).c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (folder && fsync(folder.get()) != 0 && errno != EINVAL) return fail_errno(path_);
  return {};
}

}  // namespace nrs::client
