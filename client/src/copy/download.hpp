#pragma once

#include <condition_variable>
#include <functional>
#include <list>
#include <mutex>

#include <nrs/client/client.hpp>

#include "client/src/copy/output_file.hpp"
#include "io/src/checksum.hpp"
#include "io/src/non_movable.hpp"

namespace nrs::client {

/// Reads a file in chunks, several at once, and writes each as soon as the destination can take it.
class Download : io::NonMovable {
 public:
  /// Each source reads its part of a chunk in one run, and the other chunks keep it busy meanwhile.
  static constexpr std::size_t kChunkSize = 8 << 20;
  static constexpr std::size_t kMinChunks = 4;

  /// It takes more than kMinChunks only if a fast link would otherwise run empty. Each of
  /// `checksums` gets the whole file. No chunk ends within a piece of `piece_length`.
  Download(const File& file, OutputFile& destination, std::size_t max_chunks,
           std::vector<io::Checksum*> checksums, std::size_t piece_length = 1);
  /// The chunks belong to the client until their reads end, so this waits for that.
  ~Download();

  /// `on_progress` gets the bytes received so far, many times a second.
  Result<> run(const std::function<void(std::uint64_t)>& on_progress);

 private:
  using Clock = std::chrono::steady_clock;

  struct Chunk {
    std::unique_ptr<char, decltype(&std::free)> bytes{nullptr, std::free};
    std::uint64_t offset = 0;
    bool has_arrived = false;
    Result<std::size_t> result;
  };
  using Chunks = std::list<Chunk>;

  void request(Chunk& chunk);
  Chunks::iterator wait_for_chunk();
  Result<> store(Chunks::iterator chunk);
  [[nodiscard]] std::uint64_t received() const;
  [[nodiscard]] bool needs_more_chunks() const;

  const File& file_;
  OutputFile& destination_;
  std::size_t chunk_size_;
  std::size_t max_chunks_;
  std::vector<io::Checksum*> checksums_;
  std::uint64_t requested_;
  Clock::time_point started_ = Clock::now();
  Clock::time_point last_kept_ = started_;
  Chunks chunks_;  // by offset
  std::mutex mutex_;
  std::condition_variable arrived_;
};

}  // namespace nrs::client
