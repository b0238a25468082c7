#pragma once

#include "server/src/bound_path.hpp"
#include "server/src/commands.hpp"
#include "server/src/hints.hpp"

namespace nrs::server {

/// One client's connection to a file server. It hands the requests to Reads, Writes and Commands.
class Session final : public Conversation {
 public:
  Session(Context& context, io::Socket socket, OnEnded on_ended);
  ~Session() override;

  /// Gives a connection to the session that it names, which would be on this loop, or refuses it.
  static void take_bound(Context& context, Binding binding, OnEnded on_ended);

  /// Drops the connection, and all requests that have not begun.
  void close() { stream_.close(); }

  void on_news() override;
  [[nodiscard]] std::optional<ClientReport> report() const override;

 private:
  [[nodiscard]] bool has_room(std::string_view next) const override;
  void on_admitted() override;
  void end_other_session(const xroot::RequestHeader& header) override { serve(header, {}); }
  Result<> bind(const xroot::RequestHeader& header) override;
  void serve(const xroot::RequestHeader& header, std::string_view payload) override;
  [[nodiscard]] bool takes_data() const override { return true; }
  [[nodiscard]] bool expects_data() const override {
    return writes_.expects_data() && data_path_ == 0;
  }
  std::span<char> data_window() override { return writes_.window(); }
  void on_data(std::size_t count) override { writes_.commit(count); }
  void advance() override;
  [[nodiscard]] bool has_answered_all() const override;
  bool wind_up() override;
  [[nodiscard]] bool can_reconnect() const override { return !files_.has_drafts(); }

  [[nodiscard]] bool can_move(const xroot::RequestHeader& header, std::string_view payload) const;
  [[nodiscard]] Result<BoundPath*> find_path(std::size_t number) const;
  void read(const xroot::RequestHeader& header, std::string_view payload);
  void write(const xroot::RequestHeader& header);
  void write_vector(const xroot::RequestHeader& header, std::string_view payload);
  Result<std::string> monitor(std::string_view text);
  void tell_state();
  Result<std::size_t> seat_for(const Binding& binding);

  Context& context_;
  FileTable files_;
  Trace trace_;
  ReadAhead read_ahead_;
  Reads reads_;
  Writes writes_;
  Commands commands_;
  Hints hints_;
  /// What the client has been told of the server, if it wants to know.
  std::optional<std::string_view> told_state_;
  /// By their number less one. It is empty until the first is bound, and never moves after.
  std::vector<BoundPath*> paths_;
  /// The number of the one that carries the data of the latest write, or 0.
  std::size_t data_path_ = 0;
  /// This connection is to join another session.
  std::optional<xroot::RequestHeader> leaving_for_;
};

}  // namespace nrs::server
