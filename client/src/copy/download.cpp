#include "client/src/copy/download.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <cassert>
#include <utility>

#include "io/src/fail.hpp"

namespace nrs::client {
namespace {

using namespace std::chrono_literals;

// Waiting this long for a chunk means that the network is the limit, not this machine.
constexpr auto kLongWait = 20ms;
// The chunks never hold more than the sources deliver in this time.
constexpr auto kLongestRoundTrip = 500ms;
constexpr auto kKeepInterval = 1s;

// Huge pages spare the faults and the TLB misses of copying into fresh memory.
char* allocate_chunk(std::size_t size) {
  constexpr std::size_t kHugePage = 2 << 20;
  void* memory = nullptr;
  if (posix_memalign(&memory, size >= kHugePage ? kHugePage : alignof(std::max_align_t), size) !=
      0) {
    throw std::bad_alloc();
  }
  if (size >= kHugePage) madvise(memory, size, MADV_HUGEPAGE);
  return static_cast<char*>(memory);
}

}  // namespace

Download::Download(const File& file, OutputFile& destination, std::size_t max_chunks,
                   std::vector<io::Checksum*> checksums, std::size_t piece_length)
    : file_(file),
      destination_(destination),
      chunk_size_(std::max<std::size_t>(kChunkSize / piece_length, 1) * piece_length),
      max_chunks_(max_chunks * kChunkSize / chunk_size_),
      checksums_(std::move(checksums)),
      requested_(destination.kept()) {}

Download::~Download() {
  std::unique_lock lock(mutex_);
  arrived_.wait(lock, [this] { return std::ranges::all_of(chunks_, &Chunk::has_arrived); });
}

Result<> Download::run(const std::function<void(std::uint64_t)>& on_progress) {
  if (Result<> summed = destination_.checksum_kept_bytes(checksums_); !summed) return summed;
  while (chunks_.size() < kMinChunks && requested_ < file_.size()) request(chunks_.emplace_back());
  while (!chunks_.empty()) {
    const auto chunk = wait_for_chunk();
    on_progress(received());
    if (chunk == chunks_.end()) {
      if (needs_more_chunks()) request(chunks_.emplace_back());
    } else if (Result<> stored = store(chunk); !stored) {
      return stored;
    }
    if (chunks_.empty() || Clock::now() < last_kept_ + kKeepInterval) continue;
    if (Result<> kept = destination_.keep(chunks_.front().offset); !kept) return kept;
    last_kept_ = Clock::now();
  }
  return {};
}

void Download::request(Chunk& chunk) {
  assert(!chunk.bytes || chunk.has_arrived);
  assert(requested_ < file_.size());
  const std::size_t size = std::min<std::uint64_t>(chunk_size_, file_.size() - requested_);
  if (!chunk.bytes) chunk.bytes.reset(allocate_chunk(size));
  chunk.offset = std::exchange(requested_, requested_ + size);
  chunk.has_arrived = false;
  file_.read(chunk.offset, std::as_writable_bytes(std::span(chunk.bytes.get(), size)),
             [this, &chunk](Result<std::size_t> result) {
               const std::lock_guard lock(mutex_);
               chunk.result = std::move(result);
               chunk.has_arrived = true;
               arrived_.notify_one();
             });
}

// Gives end() after a long wait.
Download::Chunks::iterator Download::wait_for_chunk() {
  auto chunk = chunks_.end();
  std::unique_lock lock(mutex_);
  arrived_.wait_for(lock, kLongWait, [&] {
    chunk = std::ranges::find_if(chunks_, &Chunk::has_arrived);
    if ((destination_.is_stream() || !checksums_.empty()) && chunk != chunks_.begin()) {
      chunk = chunks_.end();
    }
    return chunk != chunks_.end();
  });
  return chunk;
}

Result<> Download::store(Chunks::iterator chunk) {
  assert(chunk->has_arrived);
  if (!chunk->result) {
    // The read's failure is the one to report.
    std::ignore = destination_.keep(chunks_.front().offset);
    return fail(chunk->result.error());
  }
  const std::string_view bytes(chunk->bytes.get(), *chunk->result);
  for (io::Checksum* checksum : checksums_) checksum->add(bytes);
  Result<> written = destination_.write(chunk->offset, bytes);
  if (!written || requested_ == file_.size()) {
    chunks_.erase(chunk);
  } else {
    chunks_.splice(chunks_.end(), chunks_, chunk);
    request(*chunk);
  }
  return written;
}

std::uint64_t Download::received() const {
  std::uint64_t bytes = 0;
  for (const SourceReport& source : file_.sources()) bytes += source.bytes;
  return bytes;
}

bool Download::needs_more_chunks() const {
  if (chunks_.size() >= max_chunks_ || requested_ == file_.size()) return false;
  const double round_trips =
      std::chrono::duration<double>(Clock::now() - started_) / kLongestRoundTrip;
  return static_cast<double>(received()) >
         static_cast<double>(chunks_.size() * chunk_size_) * round_trips;
}

}  // namespace nrs::client
