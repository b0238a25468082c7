#include "tools/bench/evicting_engine.hpp"

#include <fcntl.h>

namespace nrs::bench {
namespace {

class EvictingEngine final : public load::IoEngine {
 public:
  EvictingEngine(std::unique_ptr<IoEngine> engine, std::string path, io::BlockingPool& blocking)
      : engine_(std::move(engine)), path_(std::move(path)), blocking_(blocking) {}

  io::Task<Result<std::vector<std::uint64_t>>> open() override {
    auto sizes = co_await engine_->open();
    if (sizes) quarter_size_ = sizes->front() / 4 + 1;
    co_return sizes;
  }

  void read(std::size_t slot, std::size_t file, std::span<const client::Range> ranges) override {
    const std::uint64_t quarter = ranges.front().offset / quarter_size_;
    if (std::exchange(quarter_, quarter) != quarter) {
      // A large folio that reaches past either end would stay.
      const std::uint64_t margin = quarter_size_ / 8;
      const std::uint64_t start = (quarter + 2) % 4 * quarter_size_;
      blocking_.submit([path = path_, from = start - std::min(start, margin),
                        to = start + quarter_size_ + margin] { evict(path, from, to - from); });
    }
    engine_->read(slot, file, ranges);
  }

  void write(std::size_t slot, std::size_t file, const client::Range& range) override {
    engine_->write(slot, file, range);
  }
  void close(const std::function<void()>& on_closed) override { engine_->close(on_closed); }

 private:
  std::unique_ptr<IoEngine> engine_;
  std::string path_;
  io::BlockingPool& blocking_;
  std::uint64_t quarter_size_ = 1;
  std::uint64_t quarter_ = 0;
};

}  // namespace

std::unique_ptr<load::IoEngine> make_evicting_engine(std::unique_ptr<load::IoEngine> engine,
                                                     const std::string& path,
                                                     io::BlockingPool& blocking) {
  return std::make_unique<EvictingEngine>(std::move(engine), path, blocking);
}

void evict(const std::string& path, std::uint64_t offset, std::uint64_t length) {
  const io::UniqueFd fd(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  posix_fadvise(fd.get(), static_cast<off_t>(offset), static_cast<off_t>(length),
                POSIX_FADV_DONTNEED);
}

}  // namespace nrs::bench
