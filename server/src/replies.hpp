#pragma once

#include "io/src/stream.hpp"
#include "io/src/xroot/pages.hpp"
#include "io/src/xroot/responses.hpp"

namespace nrs::server {

/// Frames replies onto the stream of one connection.
class Replies {
 public:
  Replies(io::Stream& stream, io::BufferPool& buffers) : stream_(stream), buffers_(buffers) {}

  /// Starts a frame; what `body` lacks of its size must be sent next. `is_late` wraps the frame as
  /// the protocol wants after a kWaitResponse.
  void begin_frame(const xroot::ResponseHeader& header, bool is_late, io::Payload body = {}) {
    if (is_late) {
      stream_.send(xroot::view(xroot::wrap_as_async(header)), std::move(body));
    } else {
      stream_.send(xroot::view(header.encode()), std::move(body));
    }
  }

  void frame(xroot::StreamId id, xroot::Status status, std::string_view body,
             bool is_late = false) {
    begin_frame({id, status, static_cast<std::uint32_t>(body.size())}, is_late,
                io::Payload::copy_of(body, buffers_));
  }

  void ok(xroot::StreamId id, std::string_view body = {}) { frame(id, xroot::Status::kOk, body); }

  void error(xroot::StreamId id, const Error& error) {
    frame(id, xroot::Status::kError, xroot::encode_error(error));
  }

  void answer(xroot::StreamId id, const Result<std::string>& result, bool is_late = false) {
    if (result) {
      frame(id, xroot::Status::kOk, *result, is_late);
    } else if (result.error().code == xroot::kComeBack) {
      frame(id, xroot::Status::kWait,
            std::string(xroot::view(xroot::pack(std::int32_t{1}))) + result.error().message,
            is_late);
    } else {
      frame(id, xroot::Status::kError, xroot::encode_error(result.error()), is_late);
    }
  }

  /// `fill` is given the place for the data of the status.
  template <class Fill>
  void status(const xroot::PageStatus& status, bool is_late, Fill fill) {
    constexpr std::uint32_t kSize = xroot::PageStatus::kSize;
    io::Payload body{.buffer = buffers_.take(kSize + status.data_size),
                     .size = kSize + status.data_size};
    fill(std::ranges::copy(status.encode(), body.buffer.get()).out);
    begin_frame({status.stream, xroot::Status::kStatus, kSize}, is_late, std::move(body));
  }

  /// Says that the answer will follow `within` that time, which is cut to an hour.
  void promise(xroot::StreamId id, std::chrono::nanoseconds within) {
    const auto seconds =
        std::clamp<std::int64_t>(std::chrono::ceil<std::chrono::seconds>(within).count(), 1, 3600);
    frame(id, xroot::Status::kWaitResponse,
          xroot::view(xroot::pack(static_cast<std::int32_t>(seconds))));
  }

  io::Stream& stream() { return stream_; }

 private:
  io::Stream& stream_;
  io::BufferPool& buffers_;
};

}  // namespace nrs::server
