#pragma once

#include "io/src/http/request.hpp"
#include "io/src/http/response.hpp"
#include "io/src/inbox.hpp"
#include "io/src/task.hpp"
#include "server/src/target.hpp"
#include "server/src/venue.hpp"

namespace nrs::server {

/// What every HTTP connection needs: TLS, requests one after another, tokens, and an orderly end.
/// It takes GET and HEAD.
class HttpConversation : public Guest {
 public:
  void drain() override;

 protected:
  HttpConversation(Venue& venue, HttpArrival arrival, OnEnded on_ended);

  /// Answers request(), which names `target`. A failure is answered in its place; once anything has
  /// been sent, close the stream instead.
  virtual io::Task<Result<>> respond(const Target& target) = 0;
  /// Whenever something has happened to the connection.
  virtual void advance() {}
  /// After the connection has closed. Returns true when it may be destroyed.
  virtual bool wind_up() { return true; }

  struct Change : std::suspend_always {
    HttpConversation& conversation;
    void await_suspend(std::coroutine_handle<> waiter) const;
  };
  /// To wait for step_.
  Change changed() { return {{}, *this}; }

  [[nodiscard]] const http::Request& request() const { return request_; }
  [[nodiscard]] const std::shared_ptr<const Identity>& client() const { return client_; }
  [[nodiscard]] bool is_draining() const { return is_draining_; }
  /// Ends `head`, and queues it. No body may follow if the request is a HEAD.
  void send_head(http::Head& head);
  void send_text(std::string_view text);
  /// A whole response.
  void send(http::Head head, std::string_view content_type, std::string_view body);
  /// To the same target on `server`.
  void redirect(const io::Endpoint& server, std::string_view more_query);

  // NOLINTBEGIN(*-non-private-member-variables-in-classes, readability-identifier-naming)
  io::Job step_{[this] { step(); }};
  io::Stream stream_;
  // NOLINTEND(*-non-private-member-variables-in-classes, readability-identifier-naming)

 private:
  void step();
  io::Detached run();
  io::Task<bool> next_request();
  io::Task<bool> answer();
  [[nodiscard]] bool is_identified() const;
  io::Task<Result<>> identify();
  [[nodiscard]] Result<> check_connection() const;
  void refuse(int status, std::string_view why);
  io::Task<bool> finish();

  Venue& venue_;
  OnEnded on_ended_;
  Census::Entry counted_;
  Census::Entry counted_for_user_;
  std::shared_ptr<const Identity> client_;
  // What client_ has been found from.
  std::string authorization_;
  std::shared_ptr<const Gate> identified_by_;
  unsigned failures_ = 0;

  io::Inbox inbox_;
  http::Request request_;
  bool has_started_ = false;
  bool is_draining_ = false;
  bool leaves_input_unread_ = false;
  std::coroutine_handle<> waiter_;
  io::Timer timeout_{[this] { stream_.close(ETIMEDOUT); }};
};

}  // namespace nrs::server
