#pragma once

#include "server/src/conversation.hpp"
#include "server/src/reads.hpp"
#include "server/src/writes.hpp"

namespace nrs::server {

/// A further connection of a session, on the same loop. It carries the data of the reads and writes
/// that name it, and takes no requests.
class BoundPath final : public Conversation {
 public:
  /// What it has of its session, which outlives it.
  struct Host {
    const FileTable& files;
    ReadAhead& read_ahead;
    Trace& trace;
    Writes& writes;
    /// The number of the path that those expect their data on.
    const std::size_t& data_path;
    io::Job& on_change;
    /// The session's pointer to this path.
    BoundPath*& seat;
  };

  /// Answers the bind request `id` with the number that `host` has for it.
  BoundPath(Context& context, io::Socket socket, const Host& host, xroot::StreamId id,
            std::uint8_t number, Census::Entry counted_for_user, OnEnded on_ended)
      : Conversation(context.venue, std::move(socket), std::move(on_ended)),
        loop_(context.loop),
        host_(host),
        number_(number),
        counted_for_user_(std::move(counted_for_user)),
        reads_(context, host.files, host.read_ahead, host.trace, replies_, step_) {
    skip_admission();
    host_.seat = this;
    replies_.ok(id, xroot::view(xroot::pack(number)));
  }

  ~BoundPath() override {
    host_.seat = nullptr;
    loop_.defer(host_.on_change);
  }

  [[nodiscard]] const Reads& reads() const { return reads_; }
  /// To give it work.
  Reads& wake() {
    loop_.defer(step_);
    return reads_;
  }
  [[nodiscard]] bool has_sent_all() const {
    return reads_.all_answered() && (stream_.closed() || stream_.backlog() == 0);
  }

  /// A write expects its data here.
  void resume_receiving() {
    if (!stream_.receiving() && !stream_.closed() && !is_draining() && !data_window().empty()) {
      loop_.defer(step_);
    }
  }

  void close() { stream_.close(); }

  /// The session has ended.
  void leave() {
    reads_.abandon();
    Conversation::drain();
  }

  /// The session may still need it for what it has been sent, so it ends only with that.
  void drain() override {}

 private:
  // Data may come before the request that it belongs to, and waits in the socket for that.
  [[nodiscard]] bool has_room(std::string_view /*next*/) const override { return is_draining(); }
  void serve(const xroot::RequestHeader& /*header*/, std::string_view /*payload*/) override {}

  [[nodiscard]] bool expects_data() const override {
    return host_.data_path == number_ && host_.writes.expects_data();
  }
  std::span<char> data_window() override { return host_.writes.window(); }
  void on_data(std::size_t count) override { host_.writes.commit(count); }

  void advance() override {
    reads_.advance();
    loop_.defer(host_.on_change);
  }
  [[nodiscard]] bool has_answered_all() const override { return reads_.all_answered(); }
  bool wind_up() override {
    reads_.abandon();
    return reads_.all_answered();
  }

  io::Loop& loop_;
  Host host_;
  std::size_t number_;
  Census::Entry counted_for_user_;
  Reads reads_;
};

}  // namespace nrs::server
