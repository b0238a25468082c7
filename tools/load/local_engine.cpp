#include <fcntl.h>

#include <algorithm>
#include <cstring>
#include <deque>
#include <filesystem>
#include <mutex>

#include "io/src/fail.hpp"
#include "io/src/file_read.hpp"
#include "io/src/file_write.hpp"
#include "server/src/disk/device_table.hpp"
#include "tools/load/io_engine.hpp"
#include "tools/load/layout.hpp"

namespace nrs::load {
namespace {

// A larger request goes to the scheduler in parts.
constexpr std::size_t kMaxPart = io::BufferPool::kMaxSize / 2;

// The kernel refuses O_EXCL on a block device that it holds, or that another instance is asking
// about.
bool is_device_in_use(const std::string& path) {
  static std::mutex one_at_a_time;
  const std::lock_guard lock(one_at_a_time);
  return !io::UniqueFd(
             ::open(path.c_str(), O_RDONLY | O_EXCL | O_CLOEXEC | O_NONBLOCK | O_NOCTTY)) &&
         errno == EBUSY;
}

class LocalEngine final : public IoEngine {
 public:
  LocalEngine(const JobInstance& instance, const ThreadResources& resources, OnDone on_done)
      : instance_(instance),
        resources_(resources),
        on_done_(std::move(on_done)),
        slots_(instance.job->iodepth) {
    const auto named = std::ranges::find(resources.class_names, instance.job->class_name);
    if (named != resources.class_names.end()) {
      class_id_ = static_cast<std::uint16_t>(named - resources.class_names.begin());
    }
  }

  io::Task<Result<std::vector<std::uint64_t>>> open() override {
    std::vector<std::uint64_t> sizes;
    for (const std::string& path : instance_.files) {
      const Result<> opened =
          co_await resources_.blocking.run(resources_.loop, [&] { return add_file(path); });
      if (!opened) co_return fail(opened.error());
      sizes.push_back(files_.back().file.size());
    }
    co_return sizes;
  }

  void read(std::size_t slot, std::size_t file, std::span<const client::Range> ranges) override {
    for (const client::Range& range : ranges) submit(Direction::kRead, slot, file, range);
  }

  void write(std::size_t slot, std::size_t file, const client::Range& range) override {
    submit(Direction::kWrite, slot, file, range);
  }

  io::Task<Result<>> sync() override {
    co_return co_await resources_.blocking.run(resources_.loop, [this]() -> Result<> {
      for (const File& each : files_) {
        if (fsync(each.file.fd()) != 0) return fail_errno(each.path);
      }
      return {};
    });
  }

  // As in fio, every pass starts cold, and the job waits for that.
  void drop_cache() override {
    if (!instance_.job->invalidate || instance_.job->direct) return;
    for (const File& each : files_) posix_fadvise(each.file.fd(), 0, 0, POSIX_FADV_DONTNEED);
  }

  io::Task<Result<>> close_written() override {
    if (!instance_.job->changes_data()) co_return Result<>();
    co_return co_await resources_.blocking.run(resources_.loop, [this]() -> Result<> {
      for (const File& each : files_) {
        if (Result<> closed = io::check_close(each.file.fd(), each.path); !closed) return closed;
      }
      return {};
    });
  }

 private:
  struct File {
    const std::string& path;
    io::File file;
    server::Device& device;
  };

  struct Part : server::LoopRequest {
    explicit Part(LocalEngine& engine)
        : LoopRequest(engine.resources_.loop, [this, &engine] { engine.start(*this); }),
          read(loop, engine.resources_.buffers,
               [this, &engine](io::Payload data, int error) {
                 engine.on_part_read(*this, std::move(data), error);
               }),
          write(loop, [this, &engine](int error) { engine.end_part(*this, error); }) {}

    io::FileRead read;
    io::FileWrite write;
    std::size_t slot = 0;
    File* file = nullptr;
    std::span<std::byte> into;
  };

  struct Slot {
    std::size_t parts_left = 0;
    std::optional<Error> error;
  };

  Result<> add_file(const std::string& path) {
    const Job& job = *instance_.job;
    std::error_code ignored;
    const bool writes = instance_.writes(files_.size());
    int flags = writes ? O_RDWR : O_RDONLY;
    if (!instance_.needs(files_.size()) && job.allow_file_create && !is_device_path(path)) {
      flags |= O_CREAT;
      if (job.io_log) {
        std::filesystem::create_directories(std::filesystem::path(path).parent_path(), ignored);
      }
    }
    if (writes && !job.allow_mounted_write && is_device_in_use(path)) {
      return fail(std::errc::device_or_resource_busy,
                  "{} is mounted or in use; allow_mounted_write=1 writes to it anyway", path);
    }
    io::UniqueFd fd(::open(path.c_str(), flags | O_CLOEXEC | O_NONBLOCK | O_NOCTTY, 0666));
    if (!fd) return fail_errno(path);
    // As fio does: start cold, and tell the kernel what kind of reading follows.
    if (job.invalidate) posix_fadvise(fd.get(), 0, 0, POSIX_FADV_DONTNEED);
    if (job.fadvise_hint != Job::Advice::kNone) {
      const bool is_random = job.fadvise_hint == Job::Advice::kByPattern
                                 ? job.random
                                 : job.fadvise_hint == Job::Advice::kRandom;
      posix_fadvise(fd.get(), 0, 0, is_random ? POSIX_FADV_RANDOM : POSIX_FADV_SEQUENTIAL);
    }
    auto file = io::File::adopt(std::move(fd), job.direct);
    if (!file) return fail_in(path, file.error());
    if (job.direct && file->alignment() == 1) {
      return fail(std::errc::invalid_argument, "{}: the file system does not support direct=1",
                  path);
    }
    server::Device& device = resources_.devices.find(file->device(), resources_.loop);
    files_.push_back({path, std::move(*file), device});
    return {};
  }

  void submit(Direction direction, std::size_t slot, std::size_t file, const client::Range& range) {
    for (std::size_t done = 0; done < range.into.size(); done += kMaxPart) {
      Part& part = take_part();
      part.slot = slot;
      part.file = &files_[file];
      part.into = range.into.subspan(done, std::min(kMaxPart, range.into.size() - done));
      part.direction = direction;
      part.object = part.file->file.object();
      part.offset = range.offset + done;
      part.length = static_cast<std::uint32_t>(part.into.size());
      part.class_id = class_id_;
      part.tenant = tenant_;
      part.service_limit = instance_.job->deadline;
      ++slots_[slot].parts_left;
      part.file->device.submit(part);
    }
  }

  Part& take_part() {
    if (spare_.empty()) return parts_.emplace_back(*this);
    Part& part = *spare_.back();
    spare_.pop_back();
    return part;
  }

  // The loop would batch all reads of a turn, which costs the device less than the job asks for.
  void start(Part& part) {
    const io::File& file = part.file->file;
    if (part.direction == Direction::kRead) {
      part.read.start(file, part.offset, part.length, file.waiting_mode());
    } else {
      part.write.start(file.ref(), part.offset,
                       {reinterpret_cast<const char*>(part.into.data()), part.length},
                       /*through=*/false);
    }
    const std::uint32_t batch = instance_.job->iodepth_batch;
    if (batch > 0 && ++started_ % batch == 0) resources_.loop.submit_now();
  }

  void on_part_read(Part& part, io::Payload data, int error) {
    if (error == 0 && data.size < part.length) {
      slots_[part.slot].error = {std::errc::io_error,
                                 fmt::format("{} has shrunk, and ends before offset {}",
                                             part.file->path, part.offset + data.size + 1)};
    } else if (error == 0 && needs_memory(*instance_.job)) {
      std::memcpy(part.into.data(), data.bytes().data(), data.size);
    }
    data = {};
    end_part(part, error);
  }

  void end_part(Part& part, int error) {
    // A buffered write has only reached the page cache.
    const bool measures_device = error == 0 && (part.direction == Direction::kRead ||
                                                part.file->file.cache() == io::File::Cache::kNone);
    part.file->device.finish(part,
                             measures_device ? server::Outcome::kDone : server::Outcome::kFailed);
    spare_.push_back(&part);
    Slot& slot = slots_[part.slot];
    if (error != 0) {
      const std::string place = fmt::format("{} at offset {}", part.file->path, part.offset);
      slot.error = fail_errno(place, error).value();
    }
    if (--slot.parts_left > 0) return;
    const Result<> result = slot.error ? fail(*slot.error) : Result<>();
    slot.error.reset();
    on_done_(part.slot, result);
  }

  const JobInstance& instance_;
  ThreadResources resources_;
  OnDone on_done_;
  std::uint16_t class_id_ = 0;
  std::uint64_t tenant_ = std::hash<std::string>()(instance_.job->client.login_name);
  std::uint64_t started_ = 0;
  std::deque<File> files_;
  std::vector<Slot> slots_;
  std::deque<Part> parts_;
  std::vector<Part*> spare_;
};

}  // namespace

std::unique_ptr<IoEngine> make_local_engine(const JobInstance& instance,
                                            const ThreadResources& resources,
                                            IoEngine::OnDone on_done) {
  return std::make_unique<LocalEngine>(instance, resources, std::move(on_done));
}

}  // namespace nrs::load
