#include "tools/bench/arrival_target.hpp"

#include <fcntl.h>

#include "io/src/fail.hpp"

namespace nrs::bench {
namespace {

/// For a job with one file.
class ThreadEngine final : public load::IoEngine {
 public:
  ThreadEngine(const load::JobInstance& instance, io::Loop& loop, OnDone on_done,
               std::atomic<std::uint64_t>& bytes, const std::atomic<bool>& is_abandoned)
      : path_(instance.files.front()),
        flags_(instance.job->writes ? O_WRONLY | O_CREAT : O_RDONLY),
        is_timed_(instance.job->random),
        loop_(loop),
        on_done_(std::move(on_done)),
        bytes_(bytes),
        is_abandoned_(is_abandoned) {}

  io::Task<Result<std::vector<std::uint64_t>>> open() override {
    fd_ = io::UniqueFd(::open(path_.c_str(), flags_ | O_CLOEXEC, 0600));
    const off_t size = fd_ ? lseek(fd_.get(), 0, SEEK_END) : -1;
    if (size < 0) co_return fail_errno(path_);
    co_return std::vector(1, static_cast<std::uint64_t>(size));
  }

  void read(std::size_t slot, std::size_t /*file*/,
            std::span<const client::Range> ranges) override {
    submit(slot, {ranges.begin(), ranges.end()});
  }

  void write(std::size_t slot, std::size_t /*file*/, const client::Range& range) override {
    submit(slot, {range});
  }

  io::Task<Result<>> sync() override {
    co_return co_await thread_.run(loop_, [this]() -> Result<> {
      if (is_abandoned_ || fsync(fd_.get()) == 0) return {};
      return fail_errno(path_);
    });
  }

 private:
  void submit(std::size_t slot, std::vector<client::Range> ranges) {
    thread_.submit([this, slot, ranges = std::move(ranges)] {
      Result<> result;
      for (const client::Range& range : ranges) {
        if (result) result = transfer(range);
      }
      loop_.post([this, slot, result] { on_done_(slot, result); });
    });
  }

  Result<> transfer(const client::Range& range) {
    // The largest buffer of stock XRootD.
    constexpr std::size_t kMaxCall = 2 << 20;
    for (std::size_t done = 0; done < range.into.size() && (is_timed_ || !is_abandoned_);) {
      const std::size_t size = std::min(kMaxCall, range.into.size() - done);
      const auto offset = static_cast<off_t>(range.offset + done);
      const ssize_t moved = flags_ == O_RDONLY ? pread(fd_.get(), range.into.data(), size, offset)
                                               : pwrite(fd_.get(), &range.into[done], size, offset);
      if (moved < 0 && errno == EINTR) continue;
      if (moved <= 0) return fail_errno(path_, moved < 0 ? errno : EIO);
      done += static_cast<std::size_t>(moved);
      bytes_ += static_cast<std::size_t>(moved);
    }
    return {};
  }

  const std::string& path_;
  int flags_;
  bool is_timed_;  // so each of its requests must be real
  io::Loop& loop_;
  OnDone on_done_;
  std::atomic<std::uint64_t>& bytes_;
  const std::atomic<bool>& is_abandoned_;
  io::UniqueFd fd_;
  io::BlockingPool thread_{1};
};

}  // namespace

std::unique_ptr<load::IoEngine> ArrivalTarget::make_engine(const load::JobInstance& instance,
                                                           const load::ThreadResources& resources,
                                                           load::IoEngine::OnDone on_done) {
  return std::make_unique<ThreadEngine>(instance, resources.loop, std::move(on_done),
                                        bytes_[instance.job->client.login_name], is_abandoned_);
}

}  // namespace nrs::bench
