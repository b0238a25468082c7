#include "server/src/files/directory_reader.hpp"

#include "io/src/fail.hpp"
#include "server/src/base/limits.hpp"
#include "server/src/base/request_target.hpp"
#include "server/src/storage/checksum_store.hpp"

namespace nrs::server {

io::Task<Result<bool>> DirectoryReader::read(const TakeEntry& take) {
  for (; current_ < volumes_.size(); ++current_) {
    Volume& volume = *volumes_[current_];
    Result<bool> has_more = co_await volume.run(*loop_, [&] { return read_from(volume, take); });
    if (!has_more || *has_more) co_return has_more;
  }
  co_return false;
}

io::Task<Result<std::vector<Backend::Entry>>> DirectoryReader::read_batch() {
  constexpr std::size_t kBatchSize = 256;
  std::vector<Backend::Entry> entries;
  const TakeEntry take = [&](const Backend::Entry& entry) {
    entries.push_back(entry);
    return entries.size() < kBatchSize;
  };
  const Result<bool> has_more = co_await read(take);
  if (!has_more) co_return fail(has_more.error());
  co_return entries;
}

void DirectoryReader::add_checksum(const Volume& volume, Backend::Entry& entry) const {
  const Export* directory = volume.directory();
  if (checksum_type_.empty() || directory == nullptr || entry.stat.is_directory()) return;
  const Result<io::UniqueFd> fd = directory->find_plain(path_in(path_, entry.name));
  if (fd) entry.checksum = directory->checksums().peek(fd->get(), checksum_type_);
}

Result<bool> DirectoryReader::read_from(const Volume& volume, const TakeEntry& take) {
  if (!cursor_) {
    auto opened = volume.backend().list(client_.get(), path_, with_stats_);
    if (is_missing(opened) && current_ > 0) return false;
    if (!opened) return fail(opened.error());
    cursor_ = std::move(*opened);
  }
  for (;;) {
    auto entry = cursor_();
    if (!entry) return fail(entry.error());
    if (!*entry) break;
    add_checksum(volume, **entry);
    Result<bool> is_wanted = is_listed((*entry)->name);
    if (!is_wanted) return is_wanted;
    if (*is_wanted && !take(**entry)) return true;
  }
  cursor_ = {};
  return false;
}

// A store may give any name.
Result<bool> DirectoryReader::is_listed(const std::string& name) {
  if (name.empty() || name == "." || name == ".." || name == kOwnFolder.substr(1) ||
      name.find_first_of("/\0", 0, 2) != std::string::npos) {
    return false;
  }
  if (volumes_.size() == 1) return true;
  if (seen_.contains(name)) return false;
  // Past what is remembered, the earlier volumes are asked.
  for (const Volume* earlier : std::span(volumes_).first(has_seen_more_ ? current_ : 0)) {
    const Result<FileStat> there = earlier->backend().stat(client_.get(), path_in(path_, name));
    if (!is_missing(there)) return there.map([](const FileStat& /*found*/) { return false; });
  }
  has_seen_more_ |= seen_.size() == kMaxListedNames;
  if (!has_seen_more_) seen_.insert(name);
  return true;
}

}  // namespace nrs::server
