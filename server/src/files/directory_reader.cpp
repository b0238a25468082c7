#include "server/src/files/directory_reader.hpp"

#include "io/src/fail.hpp"
#include "server/src/base/request_target.hpp"

namespace nrs::server {

io::Task<Result<bool>> DirectoryReader::read(const TakeEntry& take) {
  for (; current_ < volumes_.size(); ++current_) {
    Volume& volume = *volumes_[current_];
    Result<bool> has_more = co_await volume.run(*loop_, [&] { return read_from(volume, take); });
    if (!has_more || *has_more) co_return has_more;
  }
  co_return false;
}

Result<bool> DirectoryReader::read_from(const Volume& volume, const TakeEntry& take) {
  if (!cursor_) {
    auto opened = volume.backend().list(client_.get(), path_, with_stats_);
    if (is_missing(opened) && current_ > 0) return false;
    if (!opened) return fail(opened.error());
    cursor_ = std::move(*opened);
  }
  for (;;) {
    const auto entry = cursor_();
    if (!entry) return fail(entry.error());
    if (!*entry) break;
    if (is_listed((*entry)->name) && !take(**entry)) return true;
  }
  cursor_ = {};
  return false;
}

// A store may give any name.
bool DirectoryReader::is_listed(const std::string& name) {
  if (name.empty() || name == "." || name == ".." || name == kOwnFolder.substr(1) ||
      name.find_first_of("/\0", 0, 2) != std::string::npos) {
    return false;
  }
  return volumes_.size() == 1 || seen_.insert(name).second;
}

}  // namespace nrs::server
