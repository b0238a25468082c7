#pragma once

#include "server/src/disk/read_chunk.hpp"
#include "server/src/files/io_trace.hpp"
#include "server/src/files/open_file.hpp"
#include "server/src/files/read_sink.hpp"
#include "server/src/files/slow_request_monitor.hpp"

namespace nrs::server {

class IssueQueue;
class ReadPipeline;
struct Unissued;
struct Deliverable;

/// One read of a client, from its arrival until its last chunk has ended.
struct ReadRequest final : ReadChunk::Owner,
                           PendingRequest,
                           io::ListHook<>,
                           io::ListHook<Unissued>,
                           io::ListHook<Deliverable> {
  void on_fetched(ReadChunk& chunk) override;
  bool has_room(const ReadChunk& chunk) override;
  void on_parked(ReadChunk& chunk) override;
  [[nodiscard]] bool takes_pipe(const ReadChunk& chunk) const override {
    return chunk.end() <= splice_end;
  }

  [[nodiscard]] ReadId read_id() const { return {id, kind, is_announced}; }
  [[nodiscard]] bool is_vector() const { return kind == ReadKind::kVector; }
  [[nodiscard]] bool all_issued() const { return progress.next_range == ranges.size(); }
  [[nodiscard]] const FileRange& next_range() const { return ranges[progress.next_range]; }

  ReadPipeline* pipeline = nullptr;
  IssueQueue* queue = nullptr;
  ReadKind kind = ReadKind::kPlain;
  /// Its file may be spliced up to this offset.
  std::uint64_t splice_end = 0;
  Time deadline;  ///< only if its queue has one

  struct Progress {
    std::size_t next_range = 0;
    std::size_t issued_bytes = 0;
    std::size_t sent_chunks = 0;
    /// Where its last spliced byte is in the stream; 0 if it has none.
    std::uint64_t spliced_until = 0;
    /// The reply is complete or unwanted; only busy chunks remain.
    bool ended = false;
  } progress;

  /// Each shrinks as chunks are cut from its front.
  std::vector<FileRange> ranges;
  /// As they were asked for; empty unless it is traced.
  std::vector<IoTrace::Extent> traced;
  IoTrace::Times times;
  io::List<ReadChunk> chunks;  ///< in the order of the reply
};

}  // namespace nrs::server
