#include "server/src/listing.hpp"

#include <fcntl.h>

#include "io/src/fail.hpp"

namespace nrs::server {

Listing::Listing(const Export& served, std::string path, bool with_stats, DIR* directory)
    : served_(&served),
      path_(std::move(path)),
      with_stats_(with_stats),
      directory_(directory, closedir),
      segment_(with_stats ? xroot::kStatListingStart : "") {}

Result<Listing> Listing::open(const Export& served, const std::string& path, bool with_stats) {
  auto fd = served.open_directory(path);
  if (!fd) return fail(fd.error());
  DIR* directory = fdopendir(fd->get());
  if (directory == nullptr) return fail_errno(path);
  fd->release();
  return Listing(served, path, with_stats, directory);
}

Result<std::string> Listing::next_segment() {
  while (segment_.size() < kSegmentSize) {
    errno = 0;
    const dirent* entry = readdir(directory_.get());  // NOLINT(concurrency-mt-unsafe): own stream
    if (entry == nullptr) {
      if (errno != 0) return fail_errno(path_);
      if (!segment_.empty()) segment_.back() = '\0';
      directory_.reset();
      break;
    }
    append_entry(entry->d_name);
  }
  return std::exchange(segment_, {});
}

void Listing::append_entry(const char* name) {
  // The protocol cannot carry a newline in a name: it would read as another entry.
  const std::string_view text = name;
  if (text == "." || text == ".." || text.find('\n') != std::string_view::npos) return;
  if (!with_stats_) {
    segment_ += fmt::format("{}\n", text);
    return;
  }

  struct stat about{};
  if (fstatat(dirfd(directory_.get()), name, &about, AT_SYMLINK_NOFOLLOW) != 0) {
    if (errno == ENOENT) return;
    about = {};  // still listed, as neither a file nor a directory
  }
  xroot::Stat stat = served_->describe(about);
  if (S_ISLNK(about.st_mode) || S_ISBLK(about.st_mode)) {
    stat = served_->stat(fmt::format("{}/{}", path_ == "/" ? "" : path_, text)).value_or(stat);
  }
  segment_ += fmt::format("{}\n{}\n", text, stat.encode());
}

}  // namespace nrs::server
