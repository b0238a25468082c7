#include "server/src/storage/checksum_store.hpp"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <csignal>

#include "io/src/checksum.hpp"
#include "server/src/storage/export.hpp"

namespace nrs::server {
namespace {

using Stamp = ChecksumStore::Stamp;

// File times are coarse, so a file that was changed this lately could change again unseen.
constexpr std::chrono::milliseconds kTimeResolution{2000};
// How long after the time in it a record may reach its file.
constexpr std::chrono::milliseconds kStoringTime{250};

std::chrono::nanoseconds wall_time() { return std::chrono::system_clock::now().time_since_epoch(); }

std::chrono::seconds second_of(std::chrono::nanoseconds time) {
  return std::chrono::floor<std::chrono::seconds>(time);
}

std::optional<Stamp> stamp_of(int fd) {
  struct stat about{};
  if (fstat(fd, &about) != 0 || !S_ISREG(about.st_mode)) return std::nullopt;
  const auto time = [](const timespec& at) {
    return std::chrono::seconds(std::clamp<std::int64_t>(at.tv_sec, INT32_MIN, UINT32_MAX)) +
           std::chrono::nanoseconds(at.tv_nsec);
  };
  return Stamp{Export::id_of(about), static_cast<std::uint64_t>(about.st_size), time(about.st_mtim),
               time(about.st_ctim), time(about.st_ctim)};
}

bool has_same_data(const Stamp& a, const Stamp& b) {
  return a.size == b.size && a.modified == b.modified;
}

// An mtime may have been set to the future.
bool has_rested(const Stamp& stamp) {
  return std::min(stamp.modified, stamp.changed_by_others) + kTimeResolution <= wall_time();
}

// A write through a mapping need not change mtime. The kernel refuses a lease on a file that is
// open for writing, but it tells only the owner, and NFS and SMB have other reasons to refuse.
bool is_open_to_write(int fd) {
  struct statfs system{};
  if (fstatfs(fd, &system) != 0) return false;
  const auto type = static_cast<std::uint32_t>(system.f_type);
  if (type == NFS_SUPER_MAGIC || type == CIFS_SUPER_MAGIC || type == SMB2_SUPER_MAGIC) return false;
  // SIGURG is ignored by default; the usual SIGIO would end the process.
  if (fcntl(fd, F_SETSIG, SIGURG) != 0) return false;
  if (fcntl(fd, F_SETLEASE, F_RDLCK) != 0) return errno == EAGAIN;
  fcntl(fd, F_SETLEASE, F_UNLCK);
  return false;
}

// The clock of file times moves in ticks, and another write in this one would get the same time.
bool set_mtime_back(int fd, std::chrono::nanoseconds modified) {
  const std::chrono::nanoseconds earlier = modified - std::chrono::nanoseconds(1);
  const std::array<timespec, 2> times{
      {{0, UTIME_OMIT}, {second_of(earlier).count(), (earlier - second_of(earlier)).count()}}};
  return futimens(fd, times.data()) == 0;
}

}  // namespace

ChecksumStore::ChecksumStore(std::size_t capacity, bool writes_attributes, FindFile find_file)
    : capacity_(capacity), writes_attributes_(writes_attributes), find_file_(std::move(find_file)) {
  if (!writes_attributes) return;
  watcher_ = OpenWatcher::shared();
  unpublished_.emplace(kTimeResolution, capacity,
                       [this](const std::string& path) { publish(path); });
}

bool ChecksumStore::KnownFile::matches(const ChecksumRecord& record) const {
  if (record.stored <= suspect_until) return false;
  if (record.exact) {
    return record.exact->size == stamp.size && record.exact->modified == stamp.modified &&
           stamp.changed - kStoringTime <= record.stored;
  }
  // If the two times are equal, the last change was a write, which came after the record.
  return record.modified_second == second_of(stamp.modified) && stamp.changed != stamp.modified;
}

std::unique_lock<std::mutex> ChecksumStore::lock_file(int fd) {
  const std::uint64_t id = stamp_of(fd).value_or(Stamp()).id;
  return std::unique_lock(file_mutexes_[id % file_mutexes_.size()]);
}

std::optional<ChecksumStore::KnownFile> ChecksumStore::inspect(int fd) {
  const std::optional<Stamp> stamp = stamp_of(fd);
  if (!stamp) return std::nullopt;
  const std::lock_guard lock(mutex_);
  const auto& files = recent_.contains(stamp->id) ? recent_ : older_;
  const auto found = files.find(stamp->id);
  if (found == files.end() || !has_same_data(found->second.stamp, *stamp)) return KnownFile{*stamp};
  const KnownFile& known = found->second;
  if (known.stamp.changed == stamp->changed) return known;
  return KnownFile{.stamp = *stamp, .suspect_until = known.seen};
}

void ChecksumStore::remember(KnownFile file) {
  file.seen = std::max(wall_time(), file.stamp.changed);
  const std::uint64_t id = file.stamp.id;
  const std::lock_guard lock(mutex_);
  if (recent_.size() >= capacity_ / 2) older_ = std::exchange(recent_, {});
  recent_.insert_or_assign(id, std::move(file));
}

std::size_t ChecksumStore::writers_of(std::uint64_t id) {
  const std::lock_guard lock(mutex_);
  const auto found = writers_.find(id);
  return found == writers_.end() ? 0 : found->second;
}

// For before ctime changes, which outdates our records and hides what is wrong with others.
void ChecksumStore::review_records(int fd, KnownFile& file) const {
  if (!writes_attributes_) return;
  const ChecksumAttributes attributes(fd);
  for (const std::string_view type : io::Checksum::kTypes) {
    const std::optional<ChecksumRecord> record = attributes.get(type);
    if (!record) continue;
    if (file.matches(*record)) {
      if (record->exact) file.sums.emplace(type, record->hex);
    } else if (record->exact || record->modified_second == second_of(file.stamp.modified)) {
      attributes.remove(type);
    }
  }
}

bool ChecksumStore::save(int fd, KnownFile file) {
  const bool is_published = has_rested(file.stamp);
  const bool has_records = writes_attributes_ && !file.sums.empty();
  ChecksumRecord record{
      "", is_published ? second_of(file.stamp.modified) : ChecksumRecord::kUnpublished, wall_time(),
      ChecksumRecord::Exact{file.stamp.size, file.stamp.modified}};
  // The second attempt is for a slow disk, or a file server whose clock is ahead.
  for (int attempt = 0; attempt < 2; ++attempt) {
    for (const auto& [type, hex] : file.sums) {
      record.hex = hex;
      if (has_records) ChecksumAttributes(fd).set(type, record);
    }
    const std::optional<Stamp> after = stamp_of(fd);
    if (!after || !has_same_data(*after, file.stamp)) return false;
    file.stamp.changed = after->changed;
    if (after->changed - kStoringTime <= record.stored) break;
    record.stored = after->changed;
  }
  remember(std::move(file));
  return has_records && !is_published;
}

void ChecksumStore::publish(const std::string& path) {
  const Result<io::UniqueFd> fd = find_file_(path);
  if (fd) std::ignore = find(fd->get(), std::string(io::Checksum::kTypes[0]));
}

std::optional<std::string> ChecksumStore::find(int fd, const std::string& type) {
  const std::unique_lock lock = lock_file(fd);
  std::optional<KnownFile> file = inspect(fd);
  if (!file || writers_of(file->stamp.id) > 0) return std::nullopt;
  std::optional<ChecksumRecord> record = ChecksumAttributes(fd).get(type);
  if (record && !file->matches(*record)) record.reset();
  std::optional<std::string> hex = record ? std::optional(record->hex) : std::nullopt;
  if (file->sums.contains(type)) hex = file->sums[type];
  if (record && record->modified_second == ChecksumRecord::kUnpublished && writes_attributes_ &&
      has_rested(file->stamp)) {
    review_records(fd, *file);
    save(fd, std::move(*file));
  } else if (hex) {
    remember(std::move(*file));
  }
  return hex;
}

std::optional<std::string> ChecksumStore::peek(int fd, const std::string& type) {
  const std::unique_lock lock = lock_file(fd);
  std::optional<KnownFile> file = inspect(fd);
  if (!file || writers_of(file->stamp.id) > 0) return std::nullopt;
  if (file->sums.contains(type)) return file->sums[type];
  const std::optional<ChecksumRecord> record = ChecksumAttributes(fd).get(type);
  return record && file->matches(*record) ? std::optional(record->hex) : std::nullopt;
}

std::optional<ChecksumStore::Reading> ChecksumStore::begin_reading(int fd) {
  const std::unique_lock lock = lock_file(fd);
  const std::optional<KnownFile> file = inspect(fd);
  if (!file) return std::nullopt;
  return Reading{file->stamp, has_rested(file->stamp) && writers_of(file->stamp.id) == 0 &&
                                  !is_open_to_write(fd)};
}

bool ChecksumStore::end_reading(int fd, const Reading& reading, const std::string& type,
                                std::string hex) {
  const std::unique_lock lock = lock_file(fd);
  std::optional<KnownFile> file = inspect(fd);
  if (!file || !has_same_data(file->stamp, reading.stamp) ||
      (file->stamp.changed != reading.stamp.changed &&
       file->stamp.changed_by_others != reading.stamp.changed_by_others)) {
    return false;
  }
  if (!reading.is_at_rest || writers_of(file->stamp.id) > 0) return true;
  review_records(fd, *file);
  file->sums[type] = std::move(hex);
  save(fd, std::move(*file));
  return true;
}

void ChecksumStore::preserve(int fd, const std::string& path, const std::function<void()>& change) {
  if (!stamp_of(fd)) {
    change();
    return;
  }
  const std::unique_lock lock = lock_file(fd);
  std::optional<KnownFile> file = inspect(fd);
  if (file) review_records(fd, *file);
  change();
  const int error = errno;
  if (file && save(fd, std::move(*file))) unpublished_->add(path);
  errno = error;
}

ChecksumStore::Writer::Writer(ChecksumStore& store, int fd, Kind kind)
    : store_(store), fd_(fd), kind_(kind) {
  if (kind == Kind::kNew && store.watcher_) watch_ = store.watcher_->begin(fd);
  const std::optional<Stamp> stamp = stamp_of(fd);
  if (!stamp) return;
  std::unique_lock file_lock = store.lock_file(fd);
  {
    const std::lock_guard lock(store.mutex_);
    ++store.writers_[counted_id_.emplace(stamp->id)];
    store.recent_.erase(stamp->id);
    store.older_.erase(stamp->id);
  }
  const bool had_records = kind == Kind::kExisting && ChecksumAttributes(fd).remove_all();
  file_lock.unlock();
  // After a power cut, the new data could otherwise be there with the old mtime and records.
  if (had_records) fsync(fd);
}

ChecksumStore::Writer::~Writer() {
  std::ignore = is_only_writer();
  leave();
}

void ChecksumStore::Writer::leave() {
  if (!counted_id_) return;
  const std::lock_guard lock(store_.mutex_);
  if (--store_.writers_[*counted_id_] == 0) store_.writers_.erase(*counted_id_);
  counted_id_.reset();
}

// The times of a file cannot tell another program's writes from ours. It can be asked once.
bool ChecksumStore::Writer::is_only_writer() {
  const std::optional<int> watch = std::exchange(watch_, std::nullopt);
  return watch ? store_.watcher_->end(*watch) : kind_ == Kind::kUnnamed;
}

void ChecksumStore::Writer::seal(std::uint64_t size, Sums sums) {
  const std::optional<Stamp> written = stamp_of(fd_);
  if (sums.empty() || kind_ == Kind::kExisting || !written || written->size != size) return;
  if (!set_mtime_back(fd_, written->modified)) return;
  const std::optional<Stamp> stamp = stamp_of(fd_);
  if (stamp && stamp->modified < written->modified && stamp->size == size && is_only_writer()) {
    sealed_ = KnownFile{.stamp = *stamp, .sums = std::move(sums)};
  }
}

void ChecksumStore::Writer::on_committed(const std::string& path) {
  const std::unique_lock lock = store_.lock_file(fd_);
  leave();
  const std::optional<Stamp> stamp = stamp_of(fd_);
  if (!sealed_ || !stamp || !has_same_data(*stamp, sealed_->stamp)) return;
  if (store_.writers_of(stamp->id) > 0) return;
  sealed_->stamp = *stamp;
  if (store_.save(fd_, std::move(*sealed_))) store_.unpublished_->add(path);
}

}  // namespace nrs::server
