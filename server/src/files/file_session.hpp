#pragma once

#include "server/src/disk/prefetcher.hpp"
#include "server/src/files/file_service.hpp"
#include "server/src/files/write_pipeline.hpp"

namespace nrs::server {

/// The I/O of one client on the files that it has open.
class FileSession : io::NonMovable {
 public:
  /// `on_change` is deferred when `reads` should be advanced, or `stream` flushed.
  FileSession(FileService& service, io::Stream& stream, ReadSink& sink, io::DeferredCall& on_change)
      : trace(service.traced_bytes_),
        slow_requests(service.io_.loop, service.io_.qos, stream, on_change),
        read_ahead(service.io_, on_change),
        reads(service.read_resources_, read_ahead, trace, slow_requests, stream, sink, on_change),
        writes(service.io_, trace, slow_requests, on_change),
        prefetcher(service.io_, on_change),
        changed(service.io_.loop),
        service_(service) {}

  io::Task<Result<>> sync(std::shared_ptr<OpenFile> file);
  /// For a file that was written, it succeeds only if all of it is on disk, under its name.
  io::Task<Result<>> close(std::shared_ptr<OpenFile> file);
  io::Task<Result<>> truncate(const Caller& caller, std::shared_ptr<OpenFile> file,
                              std::int64_t size);
  io::Task<Result<>> truncate(const Caller& caller, const RequestTarget& target, std::int64_t size);

  /// Has an upload summed with `type`, beside the default one. Call it before the first write.
  static Result<> sum_upload(OpenFile& file, const std::string& type) {
    return file.sums.include(type);
  }
  /// Of what has been written, once every write is answered. Nothing if the data has not come in
  /// order from offset 0, or a write has failed.
  static std::optional<std::string> upload_checksum(OpenFile& file, const std::string& type) {
    return file.lost_write ? std::nullopt : file.sums.value(type);
  }

  void on_reconfigured();
  /// Call after the connection has closed, until it returns true: it may then be destroyed.
  bool finish_pending();

  FileService& service() { return service_; }
  IoResources& resources() { return service_.io_; }
  ReadResources& read_resources() { return service_.read_resources_; }
  [[nodiscard]] Traffic traffic() const { return {reads.bytes_read(), writes.bytes_written()}; }

  IoTrace trace;
  SlowRequestMonitor slow_requests;
  ReadAhead read_ahead;
  ReadPipeline reads;
  WritePipeline writes;
  Prefetcher prefetcher;
  /// For a WholeUpload. The owner notifies it whenever `on_change` has run.
  io::AsyncCondition changed;

 private:
  io::Task<Result<>> commit(std::shared_ptr<OpenFile> file);

  FileService& service_;
};

/// The reads of a FileSession that are answered on a further connection.
struct ExtraReadStream {
  ExtraReadStream(FileSession& session, io::Stream& stream, ReadSink& sink,
                  io::DeferredCall& on_change)
      : slow_requests(session.read_resources().io.loop, session.read_resources().io.qos, stream,
                      on_change),
        reads(session.read_resources(), session.read_ahead, session.trace, slow_requests, stream,
              sink, on_change) {}

  SlowRequestMonitor slow_requests;
  ReadPipeline reads;
};

}  // namespace nrs::server
