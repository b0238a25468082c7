#pragma once

#include <sys/types.h>

#include <future>

#include "server/src/base/keyed_counter.hpp"
#include "server/src/disk/chunk_reader.hpp"
#include "server/src/disk/revision_counters.hpp"
#include "server/src/qos/shared_rules.hpp"

namespace nrs::server {

/// A file of another daemon, whose threads block. Each call waits for its limits and for its turn
/// at the device, and then makes the daemon's own call. Any thread may call.
///
/// This class only orders the calls, so it works on any storage. See also LocalFile.
class BlockingFile : io::NonMovable {
 public:
  /// The daemon's own call. It gives a count of bytes, or a negative errno.
  using Call = std::function<ssize_t()>;

  struct Setup {
    Device& device;
    std::uint64_t object = 0;
    RevisionCounters::Counter& revision;
    FileQos qos;
    /// Gives the rules in force.
    const SharedRules& rules;
    /// Asked a few times a second while a call waits. On true, the call gives up its place in the
    /// queue and is made at once, so that its thread is freed and its result is unchanged.
    std::function<bool()> has_client_left;
    /// Counts the calls of each user that have waited that long. Past `most_parked`, a call gives
    /// up its place too.
    KeyedCounter& parked;
    std::size_t most_parked = 0;
  };

  explicit BlockingFile(Setup setup) : setup_(std::move(setup)) {}
  virtual ~BlockingFile() = default;

  /// Several segments are a vector read, which fails unless all of them can be read whole.
  virtual ssize_t read(std::span<const ReadSegment> segments, const Call& call) {
    return in_turn(Direction::kRead, covering(segments), call);
  }
  virtual ssize_t write(std::span<const ByteRange> ranges, const Call& call) {
    const ssize_t result = in_turn(Direction::kWrite, covering(ranges), call);
    note_change();
    return result;
  }
  virtual ssize_t sync(const Call& call) {
    return in_turn(Direction::kWrite, {INT64_MAX, 0}, call, /*is_sync=*/true);
  }
  /// What has been read ahead for any reader of the file is read again.
  void note_change() { ++setup_.revision; }
  /// After the daemon has closed the file.
  virtual void close() {}
  /// Whether it reads the file by itself, and so knows what is worth reading ahead.
  [[nodiscard]] virtual bool reads_ahead() const { return false; }

  /// Its class's name, and the bytes so far.
  [[nodiscard]] std::pair<std::string, Traffic> traffic() const;

 protected:
  /// From the first offset, with the bytes of all.
  template <class Range>
  static ByteRange covering(std::span<const Range> ranges) {
    std::uint64_t bytes = 0;
    for (const ByteRange& each : ranges) bytes += each.length;
    return {ranges.empty() ? 0 : ranges.front().offset,
            static_cast<std::uint32_t>(std::min<std::uint64_t>(bytes, INT32_MAX))};
  }

  ssize_t in_turn(Direction direction, ByteRange range, const Call& call, bool is_sync = false);
  void wait_for_limits(std::uint32_t bytes);
  /// Gives `result`.
  ssize_t count(Direction direction, ssize_t result);
  /// Waits for `done`. It calls `give_up` once, if the call must not wait any longer.
  void wait(std::future<void> done, const std::function<void()>& give_up) const;

 private:
  [[nodiscard]] bool must_stop_waiting(KeyedCounter::Entry& parked) const;

  mutable std::mutex mutex_;
  Setup setup_;
  Traffic traffic_;
};

}  // namespace nrs::server
