#pragma once

#include <functional>
#include <memory>
#include <span>

#include <nrs/client/client.hpp>

#include "io/src/blocking_pool.hpp"
#include "io/src/buffer.hpp"
#include "io/src/task.hpp"
#include "tools/load/job.hpp"

namespace nrs::server {
class DeviceTable;
}

namespace nrs::load {

/// What the jobs on one loop use.
struct ThreadResources {
  io::Loop& loop;
  io::BufferPool& buffers;
  io::BlockingPool& blocking;
  server::DeviceTable& devices;
  const std::vector<std::string>& class_names;  ///< by class id, for local files
};

/// Whether anything looks at the bytes that are read.
inline bool needs_memory(const Job& job) {
  return !job.compare.empty() || job.verifies() || job.client.page_crcs;
}

/// Does the I/O of one job instance, like fio's ioengine. It has `iodepth` slots, each for one
/// request at a time.
class IoEngine : io::NonMovable {
 public:
  /// May run within read() or write().
  using OnDone = std::function<void(std::size_t slot, const Result<>& result)>;

  virtual ~IoEngine() = default;

  /// Gives the sizes of the files.
  virtual io::Task<Result<std::vector<std::uint64_t>>> open() = 0;
  /// `ranges` hold until the read ends. Their memory need only be filled if needs_memory(). An
  /// engine that times calls on whole files gets none, and makes its call.
  virtual void read(std::size_t slot, std::size_t file, std::span<const client::Range> ranges) = 0;
  /// The memory of `range` is aligned to a page, and outlives the engine.
  virtual void write(std::size_t slot, std::size_t file, const client::Range& range) = 0;
  /// Puts all files on disk. No write may be under way.
  virtual io::Task<Result<>> sync() { co_return Result<>(); }
  /// The job is about to go over its files again.
  virtual void drop_cache() {}
  /// What each server did, where the client chose among several.
  [[nodiscard]] virtual std::vector<client::SourceReport> sources() const { return {}; }
  /// Gives what the file system or the server says only at a close. No request may be under way.
  virtual io::Task<Result<>> close_written() { co_return Result<>(); }
  /// No request may be under way. `on_closed` runs when the engine can be destroyed.
  virtual void close(const std::function<void()>& on_closed) { on_closed(); }
};

using EngineFactory = std::function<std::unique_ptr<IoEngine>(
    const JobInstance& instance, const ThreadResources& resources, IoEngine::OnDone on_done)>;

/// The one that the job's `ioengine` and its files call for.
std::unique_ptr<IoEngine> make_engine(const JobInstance& instance, const ThreadResources& resources,
                                      IoEngine::OnDone on_done);
/// Whether that engine blocks its loop, and so should have one to itself.
inline bool blocks_loop(const JobInstance& instance) {
  return instance.job->times_file_calls() && !instance.is_remote;
}

/// Goes through the device's scheduler, with no network.
std::unique_ptr<IoEngine> make_local_engine(const JobInstance& instance,
                                            const ThreadResources& resources,
                                            IoEngine::OnDone on_done);
/// Goes over connections of its own.
std::unique_ptr<IoEngine> make_remote_engine(const JobInstance& instance,
                                             const ThreadResources& resources,
                                             IoEngine::OnDone on_done);

}  // namespace nrs::load
