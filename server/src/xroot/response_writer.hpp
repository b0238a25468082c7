#pragma once

#include "io/src/xroot/pages.hpp"
#include "io/src/xroot/responses.hpp"
#include "server/src/files/read_sink.hpp"
#include "server/src/files/write_pipeline.hpp"

namespace nrs::server {

inline Result<std::string> as_reply(const Result<>& result) {
  return result.map([] { return std::string(); });
}

/// Frames responses onto the stream of one connection. With `is_late`, a frame is wrapped as the
/// protocol wants after announce().
class ResponseWriter final : public ReadSink {
 public:
  ResponseWriter(io::Stream& stream, io::BufferPool& buffers)
      : stream_(stream), buffers_(buffers) {}

  void frame(xroot::StreamId id, xroot::Status status, std::string_view body, bool is_late = false);
  void ok(xroot::StreamId id, std::string_view body = {}) { frame(id, xroot::Status::kOk, body); }
  /// For kRetryLater, the client is told to wait a second.
  void error(xroot::StreamId id, const Error& error, bool is_late = false);
  void answer(xroot::StreamId id, const Result<std::string>& result, bool is_late = false);
  void redirect(xroot::StreamId id, const io::Endpoint& server, std::string_view query);
  /// Says that the answer will follow `within` that time, which is cut to an hour.
  void announce(xroot::StreamId id, Duration within);
  /// Lists the pages that the client must send again.
  void answer_page_write(const WriteRequest& write, std::int64_t offset);

  void send_data(const ReadId& read, std::span<ReadData> data, bool is_last) override;
  void send_end(const ReadId& read, const Result<>& outcome) override {
    answer(read.id, as_reply(outcome), read.is_announced);
  }
  bool defer(const ReadId& read, Duration expected) override;

 private:
  // What `body` lacks of the frame's size must be sent next.
  void begin_frame(const xroot::ResponseHeader& header, bool is_late, io::Payload body = {});
  // `fill` is given the place for the data of the status.
  template <class Fill>
  void send_status(const xroot::PageStatus& status, bool is_late, Fill fill);

  void send_pages(const ReadId& read, const ReadData& data, bool is_last);

  io::Stream& stream_;
  io::BufferPool& buffers_;
};

}  // namespace nrs::server
