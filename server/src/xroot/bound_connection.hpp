#pragma once

#include "server/src/files/file_session.hpp"
#include "server/src/xroot/xroot_connection.hpp"

namespace nrs::server {

/// A further connection of a session, on the same loop. It carries the data of the reads and writes
/// that name its path id, and takes no requests.
class BoundConnection final : public XrootConnection {
 public:
  /// What it has of its session, which outlives it.
  struct SessionState {
    FileSession& files;
    std::uint8_t path_id;
    /// The path id that the session's writes expect their data on.
    const std::size_t& data_path;
    io::DeferredCall& on_change;
    /// The session's pointer to this connection.
    BoundConnection*& self;
    bool takes_async_responses;
  };

  /// Answers the bind request `id`.
  BoundConnection(XrootFrontend& frontend, io::Socket socket, ConnectionSlot slot,
                  const SessionState& session, xroot::StreamId id,
                  KeyedCounter::Entry counted_for_user)
      : XrootConnection(frontend, std::move(socket), std::move(slot)),
        session_(session),
        counted_for_user_(std::move(counted_for_user)) {
    skip_login();
    session_.self = this;
    if (session.takes_async_responses) {
      own_.slow_requests.enable(std::bind_front(&ResponseWriter::announce, &responses_));
    }
    responses_.ok(id, xroot::view(xroot::pack(session.path_id)));
  }
  ~BoundConnection() override {
    session_.self = nullptr;
    loop_.defer(session_.on_change);
  }

  [[nodiscard]] const ReadPipeline& reads() const { return own_.reads; }
  /// To give it work.
  ReadPipeline& wake() {
    loop_.defer(step_);
    return own_.reads;
  }
  [[nodiscard]] bool has_sent_all() const {
    return has_answered_all() && (stream_.closed() || stream_.backlog() == 0);
  }
  /// A write expects its data here.
  void resume_receiving() {
    if (!stream_.receiving() && !stream_.closed() && !is_draining() && !data_window().empty()) {
      loop_.defer(step_);
    }
  }
  void close() { stream_.close(); }
  void on_session_ended() {
    own_.reads.abandon();
    XrootConnection::drain();
  }

  /// The session may still need it for what it has been sent, so it ends only with that.
  void drain() override {}
  void on_reconfigured() override {
    own_.slow_requests.on_reconfigured();
    own_.reads.on_reconfigured();
  }

 private:
  // Data may come before the request that it belongs to, and waits in the socket for that.
  [[nodiscard]] bool has_room(std::string_view /*next*/) const override { return is_draining(); }
  void serve(const xroot::RequestHeader& /*header*/, std::string_view /*payload*/) override {}
  [[nodiscard]] bool expects_data() const override {
    return session_.data_path == session_.path_id && session_.files.writes.expects_data();
  }
  std::span<char> data_window() override { return session_.files.writes.window(); }
  void on_data(std::size_t count) override { session_.files.writes.commit(count); }
  void advance() override {
    own_.reads.advance();
    loop_.defer(session_.on_change);
  }
  [[nodiscard]] bool has_answered_all() const override { return own_.reads.all_answered(); }
  bool finish_pending() override {
    own_.reads.abandon();
    return has_answered_all();
  }

  SessionState session_;
  KeyedCounter::Entry counted_for_user_;
  ExtraReadStream own_{session_.files, stream_, responses_, step_};
};

}  // namespace nrs::server
