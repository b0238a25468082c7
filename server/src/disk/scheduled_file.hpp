#pragma once

#include "io/src/blocking_pool.hpp"
#include "io/src/fail.hpp"
#include "server/src/base/log.hpp"
#include "server/src/disk/cache_hit_history.hpp"
#include "server/src/disk/cache_policy.hpp"
#include "server/src/disk/device.hpp"
#include "server/src/disk/preallocation.hpp"
#include "server/src/disk/revision_counters.hpp"
#include "server/src/disk/sequential_run.hpp"

namespace nrs::server {

/// An open file, with the state that scheduling its I/O needs. Its reads and writes keep it alive
/// past a close. Use it on one loop.
struct ScheduledFile {
  std::shared_ptr<const io::File> descriptor;
  /// For messages.
  std::string name;
  /// For the calls on it that may block.
  io::BlockingPool& threads;
  Device& device;
  FileQos qos;
  RevisionCounters::Counter& revision;
  /// It had long been unchanged when it was opened, and no change has been seen since.
  bool is_settled = false;
  /// The open has made it.
  bool is_new = false;
  const io::File& file = *descriptor;
  std::uint64_t revision_at_open = revision;
  const io::File::Version version_at_open = file.version();
  /// Once a write has failed, the file can no longer be synced or kept.
  std::optional<Error> lost_write{};
  bool is_closed = false;
  CacheHitHistory cache_hits{};
  SequentialRun run{};
  /// The size, as of a turn of its loop.
  std::uint64_t latest_size = 0;
  std::uint64_t latest_size_turn = 0;
  /// Whether it may yet be read ahead past the page cache; unknown until it is first read ahead.
  std::optional<bool> may_bypass_cache{};

  /// Set once it is: the same file, with O_DIRECT.
  std::unique_ptr<const io::File> direct{};
  /// Set while space is reserved for an upload.
  std::unique_ptr<Preallocation> preallocation{};

  /// Pages that are sent in place change if the file does, so one that may be in use is copied.
  [[nodiscard]] bool may_splice() const { return is_settled && revision == revision_at_open; }
  [[nodiscard]] bool is_unchanged() const { return file.version().has_same_data(version_at_open); }

  /// `error` is an errno.
  const Error& lose_write(std::uint64_t offset, std::uint32_t length, int error) {
    lost_write =
        fail_errno(fmt::format("{}: cannot write {} bytes at {}", name, length, offset), error)
            .value();
    log(Level::kError, "{}", lost_write->message);
    return *lost_write;
  }
};

/// For a file that has just been opened. It may block.
inline void prepare_for_io(ScheduledFile& opened, bool is_written, std::uint64_t announced_size,
                           CachePolicy& cache_policy, RecentFiles& warm_files) {
  const io::File& file = opened.file;
  if (file.hides_residency()) opened.cache_hits = {warm_files, file.object()};
  if (!is_written) cache_policy.note_open_to_read(file);
  if (!opened.is_new || file.source() != nullptr) return;
  cache_policy.note_upload(file);
  opened.preallocation = Preallocation::begin(file.fd(), announced_size);
}

}  // namespace nrs::server
