#pragma once

#include "io/src/endpoint.hpp"
#include "io/src/http/chunked.hpp"
#include "io/src/http/response.hpp"
#include "io/src/receive_buffer.hpp"
#include "server/src/auth/admission.hpp"
#include "server/src/base/connection.hpp"
#include "server/src/base/request_target.hpp"
#include "server/src/http/exchange.hpp"

namespace nrs::server {

/// What every HTTP connection needs: TLS, requests one after another, their bodies, tokens, and an
/// orderly end.
class HttpConnection : public Connection, public HttpExchange {
 public:
  [[nodiscard]] const http::Request& request() const final { return request_; }
  [[nodiscard]] bool is_encrypted() const final { return stream_.is_encrypted(); }
  io::Task<Result<std::size_t>> read_body(std::span<char> into) final;
  [[nodiscard]] const http::Request* trailer() const final {
    return chunks_ ? &chunks_->trailer() : nullptr;
  }
  void send(http::ResponseHead head, std::string_view content_type, std::string_view body) final;
  void begin_chunks(http::ResponseHead head, std::string_view content_type) final;
  io::Task<Result<>> send_chunk(std::string_view text) final;
  io::Task<bool> wait() final;
  void wake() final { loop_.defer(step_); }
  [[nodiscard]] bool has_left() const final { return stream_.closed(); }
  [[nodiscard]] bool is_stopping() const final { return is_draining(); }

 protected:
  HttpConnection(ConnectionSet& set, ClientHandover client);

  /// Answers request(), which names `target` and has a known method other than OPTIONS.
  virtual io::Task<Result<>> respond(const RequestTarget& target) = 0;
  /// Whenever something has happened to the connection.
  virtual void advance() {}
  /// After the connection has closed. Returns true when it may be destroyed.
  virtual bool finish_pending() { return true; }

  struct Change : std::suspend_always {
    HttpConnection& connection;
    void await_suspend(std::coroutine_handle<> waiter) const;
  };
  /// To wait for step_.
  Change changed() { return {{}, *this}; }

  [[nodiscard]] const Admission& admission() const { return admission_; }
  /// The client, without its address if a redirector has relayed the request.
  [[nodiscard]] std::shared_ptr<const Identity> client_for(const RequestTarget& target) const;
  /// Ends `head`, and queues it. No body may follow if the request is a HEAD.
  void send_head(http::ResponseHead& head);
  void send_text(std::string_view text);

  /// To the same target on `server`.
  void redirect(const io::Endpoint& server, std::string_view more_query);

 private:
  void step() override;
  io::Detached run();
  io::Task<bool> next_request();
  io::Task<bool> answer();
  io::Task<Result<>> dispatch();
  void send_error(const Error& error);
  [[nodiscard]] bool is_identified() const;
  io::Task<Result<>> identify();

  [[nodiscard]] bool has_unread_body() const;
  io::Task<Result<std::size_t>> read_chunks(std::span<char> into);
  io::Task<Result<std::size_t>> receive(std::span<char> into);
  /// For the time that the client keeps a request waiting.
  void expect_progress(std::string_view why);

  void refuse(int status, std::string_view why);
  io::Task<bool> finish();

  io::BufferPool& buffers_;
  Admission admission_;
  // What the client has been identified by.
  std::string authorization_;
  std::shared_ptr<const AccessControl> identified_by_;

  io::ReceiveBuffer input_;
  http::Request request_;
  bool has_started_ = false;

  // The body of the request.
  std::uint64_t body_left_ = 0;
  std::optional<http::ChunkedDecoder> chunks_;
  bool owes_continue_ = false;
  bool receives_body_ = false;  // so what arrives is not for input_

  // The response.
  bool has_sent_head_ = false;
  bool sends_chunks_ = false;

  bool leaves_input_unread_ = false;
  std::coroutine_handle<> waiter_;
};

}  // namespace nrs::server
