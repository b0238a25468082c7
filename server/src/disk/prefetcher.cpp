#include "server/src/disk/prefetcher.hpp"

#include "server/src/disk/chunk_reader.hpp"

namespace nrs::server {
namespace {

constexpr std::chrono::seconds kHintLifetime{10};
constexpr std::chrono::milliseconds kBusyPollInterval{5};
constexpr std::uint32_t kHintChunk = 256 << 10;

}  // namespace

void Prefetcher::add(std::shared_ptr<ScheduledFile> file, ByteRange range) {
  if (waiting_.size() == kMaxHints || file->file.cache() != io::File::Cache::kPages) return;
  const std::uint64_t end = std::min(range.end(), file->file.size());
  waiting_.push_back({std::move(file), range.offset, end, io::Clock::now() + kHintLifetime});
  // Starting later lets kMaxHints bound the work that one turn can ask for.
  if (!std::exchange(is_working_, true)) io_.loop.defer(start_);
}

io::Detached Prefetcher::work() {
  ChunkReader reader(io_);
  for (unsigned skipped = 1; !waiting_.empty(); ++skipped) {
    Hint& hint = waiting_.front();
    const std::shared_ptr<ScheduledFile> file = hint.file;
    const auto length =
        static_cast<std::uint32_t>(std::min<std::uint64_t>(hint.end - hint.offset, kHintChunk));
    if (hint.offset >= hint.end || file->is_closed || io::Clock::now() > hint.expires) {
      waiting_.pop_front();
    } else if (file->file.residency(hint.offset, length) == io::File::Residency::kInMemory) {
      hint.offset += length;
      // Asking takes a system call, and other clients need the loop too.
      if (skipped % 16 == 0) co_await io::Sleep(io_.loop, std::chrono::microseconds(1));
    } else if (!file->device.is_idle()) {
      co_await io::Sleep(io_.loop, kBusyPollInterval);
    } else {
      const std::uint64_t offset = std::exchange(hint.offset, hint.offset + length);
      std::ignore = co_await reader.read(file, offset, length);
    }
  }
  is_working_ = false;
  io_.loop.defer(on_change_);
}

}  // namespace nrs::server
