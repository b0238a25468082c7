#include "tools/src/nrs/copy.hpp"

#include <algorithm>
#include <condition_variable>
#include <filesystem>
#include <iostream>
#include <list>
#include <mutex>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/src/destination.hpp"
#include "tools/src/nrs/progress.hpp"
#include "tools/src/units.hpp"

namespace nrs::tools {
namespace {

// Each source reads half a chunk in one run, and the other chunks keep both busy meanwhile.
constexpr std::size_t kChunkSize = 8 << 20;
constexpr std::size_t kChunks = 4;

/// Reads a file in chunks, several at once, and writes each as soon as the destination can take it.
class Download : io::Pinned {
 public:
  Download(const client::File& file, Destination& destination)
      : file_(file), destination_(destination) {}

  // The chunks belong to the client until their reads end.
  ~Download() {
    std::unique_lock lock(mutex_);
    arrived_.wait(lock, [this] { return std::ranges::all_of(chunks_, &Chunk::has_arrived); });
  }

  Result<> run(Progress& progress) {
    while (chunks_.size() < kChunks && requested_ < file_.size()) request(chunks_.emplace_back());
    while (!chunks_.empty()) {
      progress.update(received());
      const auto chunk = wait_for_chunk();
      if (chunk == chunks_.end()) continue;
      if (!chunk->result) return fail(chunk->result.error());
      Result<> written = destination_.write(chunk->offset, {chunk->bytes.get(), *chunk->result});
      if (!written) return written;
      if (requested_ < file_.size()) {
        chunks_.splice(chunks_.end(), chunks_, chunk);
        request(*chunk);
      } else {
        chunks_.erase(chunk);
      }
    }
    return {};
  }

 private:
  struct Chunk {
    // NOLINTNEXTLINE(*-avoid-c-arrays): a vector would first fill it with zeros
    std::unique_ptr<char[]> bytes = std::make_unique_for_overwrite<char[]>(kChunkSize);
    std::uint64_t offset = 0;
    bool has_arrived = false;
    Result<std::size_t> result;
  };

  void request(Chunk& chunk) {
    chunk.offset = std::exchange(requested_, requested_ + kChunkSize);
    chunk.has_arrived = false;
    file_.read(chunk.offset, std::as_writable_bytes(std::span(chunk.bytes.get(), kChunkSize)),
               [this, &chunk](Result<std::size_t> result) {
                 const std::lock_guard lock(mutex_);
                 chunk.result = std::move(result);
                 chunk.has_arrived = true;
                 arrived_.notify_one();
               });
  }

  // Gives end() when it is time to show progress instead.
  std::list<Chunk>::iterator wait_for_chunk() {
    auto chunk = chunks_.end();
    std::unique_lock lock(mutex_);
    arrived_.wait_for(lock, Progress::kInterval, [&] {
      chunk = std::ranges::find_if(chunks_, &Chunk::has_arrived);
      if (destination_.is_stream() && chunk != chunks_.begin()) chunk = chunks_.end();
      return chunk != chunks_.end();
    });
    return chunk;
  }

  [[nodiscard]] std::uint64_t received() const {
    std::uint64_t bytes = 0;
    for (const client::SourceReport& source : file_.sources()) bytes += source.bytes;
    return bytes;
  }

  const client::File& file_;
  Destination& destination_;
  std::uint64_t requested_ = 0;
  std::list<Chunk> chunks_;  // by offset
  std::mutex mutex_;
  std::condition_variable arrived_;
};

Result<std::string> destination_path(const CopyOptions& options) {
  namespace fs = std::filesystem;
  std::error_code ignored;
  if (options.destination == "-" || !fs::is_directory(options.destination, ignored)) {
    if (!options.destination.ends_with('/')) return options.destination;
    return fail(std::errc::not_a_directory, "{} is not a directory", options.destination);
  }
  return options.destination / fs::path(io::without_query(options.url)).filename();
}

void print_summary(const client::File& file, double seconds) {
  const auto size = static_cast<double>(file.size());
  std::string text = fmt::format("copied {} in {:.2f} s ({}/s)\n", format_size(size), seconds,
                                 format_size(size / seconds));
  const std::vector<client::SourceReport> sources = file.sources();
  std::size_t width = 0;
  for (const auto& source : sources) width = std::max(width, source.address.size());
  for (const auto& source : sources) {
    const auto bytes = static_cast<double>(source.bytes);
    text += fmt::format("  {:{}}  {:>10}  {:3.0f}%", source.address, width, format_size(bytes),
                        size > 0 ? 100 * bytes / size : 0);
    if (source.steals > 0) text += fmt::format("  {} pieces stolen", source.steals);
    if (source.failure) text += "  failed: " + io::printable(source.failure->message);
    if (!source.failure && !source.has_file) text += "  has not answered";
    text += '\n';
  }
  std::cerr << text;
}

}  // namespace

Result<> copy(const client::Client& client, const CopyOptions& options) {
  const auto file = client.open(options.url);
  if (!file) return fail(file.error());
  auto destination = destination_path(options).and_then(
      [&](const std::string& path) { return Destination::open(path, options.force); });
  if (!destination) return fail(destination.error());

  double seconds = 0;
  {
    const bool data_on_screen = options.destination == "-" && isatty(STDOUT_FILENO) != 0;
    Progress progress(file->size(),
                      !options.quiet && !data_on_screen && isatty(STDERR_FILENO) != 0);
    Result<> copied = Download(*file, *destination).run(progress);
    if (copied) copied = destination->commit();
    if (!copied) return copied;
    seconds = progress.seconds();
  }
  if (!options.quiet) print_summary(*file, seconds);
  return {};
}

}  // namespace nrs::tools
