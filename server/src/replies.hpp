#pragma once

#include "io/src/stream.hpp"
#include "io/src/xroot/responses.hpp"

namespace nrs::server {

/// Frames replies onto the stream of one connection.
class Replies {
 public:
  Replies(io::Stream& stream, io::BufferPool& buffers) : stream_(stream), buffers_(buffers) {}

  void frame(xroot::StreamId id, xroot::Status status, io::Payload body) {
    const auto header = xroot::ResponseHeader{id, status, body.size}.encode();
    stream_.send(xroot::view(header), std::move(body));
  }

  void frame(xroot::StreamId id, xroot::Status status, std::string_view body) {
    frame(id, status, io::Payload::copy_of(body, buffers_));
  }

  void ok(xroot::StreamId id, std::string_view body = {}) { frame(id, xroot::Status::kOk, body); }

  void error(xroot::StreamId id, const Error& error) {
    frame(id, xroot::Status::kError, xroot::encode_error(error));
  }

  void answer(xroot::StreamId id, const Result<std::string>& result) {
    if (result) {
      ok(id, *result);
    } else {
      error(id, result.error());
    }
  }

  io::Stream& stream() { return stream_; }

 private:
  io::Stream& stream_;
  io::BufferPool& buffers_;
};

}  // namespace nrs::server
