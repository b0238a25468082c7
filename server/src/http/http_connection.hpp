#pragma once

#include "io/src/endpoint.hpp"
#include "io/src/http/response.hpp"
#include "io/src/receive_buffer.hpp"
#include "server/src/auth/admission.hpp"
#include "server/src/base/connection.hpp"
#include "server/src/base/request_target.hpp"

namespace nrs::server {

/// What every HTTP connection needs: TLS, requests one after another, tokens, and an orderly end.
/// It takes GET and HEAD.
class HttpConnection : public Connection {
 protected:
  HttpConnection(ConnectionSet& set, ClientHandover client);

  /// Answers request(), which names `target`. A failure is answered in its place; once anything has
  /// been sent, close the stream instead.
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

  [[nodiscard]] const http::Request& request() const { return request_; }
  [[nodiscard]] const Admission& admission() const { return admission_; }
  /// Ends `head`, and queues it. No body may follow if the request is a HEAD.
  void send_head(http::ResponseHead& head);
  void send_text(std::string_view text);
  /// A whole response.
  void send(http::ResponseHead head, std::string_view content_type, std::string_view body);
  /// To the same target on `server`.
  void redirect(const io::Endpoint& server, std::string_view more_query);

 private:
  void step() override;
  io::Detached run();
  io::Task<bool> next_request();
  io::Task<bool> answer();
  [[nodiscard]] bool is_identified() const;
  io::Task<Result<>> identify();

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

  bool leaves_input_unread_ = false;
  std::coroutine_handle<> waiter_;
};

}  // namespace nrs::server
