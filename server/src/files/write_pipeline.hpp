#pragma once

#include "io/src/payload.hpp"
#include "server/src/disk/write_queue.hpp"
#include "server/src/files/io_trace.hpp"
#include "server/src/files/open_file.hpp"
#include "server/src/files/slow_request_monitor.hpp"

namespace nrs::server {

/// Takes a protocol's checksums out of a write's data as that arrives.
class WriteDecoder {
 public:
  virtual ~WriteDecoder() = default;

  /// The data of `range` comes next.
  virtual void begin(ByteRange range) = 0;
  /// How many bytes of input that still needs.
  [[nodiscard]] virtual std::size_t left() const = 0;
  /// Moves the data in `arrived` to its start, and gives the size of that.
  virtual std::size_t strip(std::span<char> arrived) = 0;
  /// The pages of the range that have failed their checksum, in order.
  [[nodiscard]] virtual std::vector<ByteRange> bad_pages() const = 0;
};

/// One write of a client, from its arrival until it is answered.
struct WriteRequest : PendingRequest, WriteBatch {
  /// Each shrinks as its data arrives. A file may be null if `failure` is set.
  std::vector<FileRange> ranges;
  bool then_sync = false;
  /// Null for plain data.
  std::unique_ptr<WriteDecoder> decoder;
  /// Encodes the answer.
  std::function<void(const WriteRequest&, const Result<>&)> on_done;

  /// These were not written, and the client must send them again.
  std::vector<ByteRange> bad_pages;
  std::size_t next_range = 0;
  std::vector<IoTrace::Extent> traced;
  Time arrived;
};

/// The writes of one connection. Their data is received straight into the buffers of a WriteQueue,
/// only as fast as that has room.
class WritePipeline : io::NonMovable {
 public:
  /// `on_change` is deferred when there is a reply to flush, or room for more data.
  WritePipeline(IoResources& resources, IoTrace& trace, SlowRequestMonitor& slow_requests,
                io::DeferredCall& on_change)
      : io_(resources), trace_(trace), slow_requests_(slow_requests), on_change_(on_change) {}

  /// The request's data follows in the input, and is taken even if the request has failed already.
  void begin(WriteRequest request);
  [[nodiscard]] bool expects_data() const { return receiving_ != nullptr; }
  /// Where the next data goes. Empty while there is no room.
  std::span<char> window();
  void commit(std::size_t count);

  /// For a write of one chunk whose data is all there, and which needs no answer. A failure shows
  /// in the file's lost_write. Call it only if has_room().
  void add(const FileRange& range, io::Buffer data);
  [[nodiscard]] bool has_room() const;

  /// For flushes and syncs.
  WriteQueue& queue() { return queue_; }
  io::Task<Result<>> sync(const std::shared_ptr<OpenFile>& file) {
    return queue_.sync(file, [&writable = *file->writable] { return writable.sync(); });
  }

  /// No more data will come. See WriteQueue::abandon().
  void abandon();

  [[nodiscard]] bool full() const { return requests_.size() >= kMaxWrites; }
  /// Whether nothing is left but a request that waits for data.
  [[nodiscard]] bool all_answered() const {
    return queue_.empty() && requests_.size() == (expects_data() ? 1 : 0);
  }
  [[nodiscard]] bool idle() const { return requests_.empty() && queue_.idle(); }
  [[nodiscard]] std::uint64_t bytes_written() const { return queue_.bytes_written(); }

 private:
  /// A chunk that waits for UploadSums::add_slowly(). It counts as unwritten until then.
  struct Unsummed {
    WriteRequest& request;
    std::shared_ptr<OpenFile> file;
    io::Payload data;
  };

  void skip_empty_ranges();
  void add_chunk(ByteRange range, io::Buffer data);
  void add_good_pages(std::vector<ByteRange> bad_pages);
  io::Detached sum_slowly();
  void finish_if_done(WriteRequest& request);
  io::Detached answer(WriteRequest& request);

  IoResources& io_;
  IoTrace& trace_;
  SlowRequestMonitor& slow_requests_;
  io::DeferredCall& on_change_;
  std::list<WriteRequest> requests_;
  WriteRequest* receiving_ = nullptr;
  // The chunk that is being received.
  io::Buffer buffer_;
  ByteRange chunk_;
  std::size_t filled_ = 0;
  std::list<Unsummed> unsummed_;
  std::size_t unsummed_bytes_ = 0;
  WriteQueue queue_{io_, on_change_, [this](WriteBatch& batch) {
                      finish_if_done(static_cast<WriteRequest&>(batch));
                    }};
};

}  // namespace nrs::server
