#pragma once

#include <span>

#include "io/src/http/response.hpp"
#include "io/src/task.hpp"
#include "io/src/text.hpp"

namespace nrs::server {

/// One request and its response, as the handler of a method sees them. A handler that fails is
/// answered with its error; if its response has begun, the connection is cut instead.
class HttpExchange {
 public:
  [[nodiscard]] virtual const http::Request& request() const = 0;
  [[nodiscard]] virtual bool is_encrypted() const = 0;

  /// The next bytes of the body; 0 at its end. The first call lets a client go on that waits for
  /// "100 Continue". If the body has not all been read, the connection ends after the response.
  virtual io::Task<Result<std::size_t>> read_body(std::span<char> into) = 0;
  /// The fields that have followed a chunked body, once that has been read. Or null.
  [[nodiscard]] virtual const http::Request* trailer() const = 0;

  /// A whole response.
  virtual void send(http::ResponseHead head, std::string_view content_type,
                    std::string_view body) = 0;
  /// A whole response whose status says all. With `why`, that is its text.
  void send_status(int status, std::string_view why = {}) {
    send(http::ResponseHead(status), "text/plain; charset=utf-8",
         why.empty() ? "" : io::printable(why) + '\n');
  }
  /// Begins a response of unknown length. It ends when the handler succeeds.
  virtual void begin_chunks(http::ResponseHead head, std::string_view content_type) = 0;
  /// Waits until the client has taken most of what was sent before, for login-timeout at most.
  virtual io::Task<Result<>> send_chunk(std::string_view text) = 0;

  /// Resumes when anything has happened to the connection, or after wake(). From then on, the
  /// connection notices if the client leaves.
  virtual io::Task<bool> wait() = 0;
  /// Call it on the loop.
  virtual void wake() = 0;
  [[nodiscard]] virtual bool has_left() const = 0;
  /// Whether the server is shutting down.
  [[nodiscard]] virtual bool is_stopping() const = 0;

 protected:
  ~HttpExchange() = default;
};

}  // namespace nrs::server
