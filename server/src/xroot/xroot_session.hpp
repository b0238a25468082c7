#pragma once

#include "server/src/xroot/bound_connection.hpp"
#include "server/src/xroot/command_handler.hpp"

namespace nrs::server {

/// One client's xroot connection to a file server. Reads and writes go to its FileSession, and
/// most other requests to its CommandHandler.
class XrootSession final : public XrootConnection {
 public:
  XrootSession(XrootFileFrontend& frontend, io::Socket socket, ConnectionSlot slot);
  ~XrootSession() override;

  /// Takes the socket as a further connection, unless it fails.
  Result<> take_bound(XrootFileFrontend::Binding& binding);
  /// Drops the connection, and all requests that have not begun.
  void close() { stream_.close(); }

  void on_reconfigured() override;
  [[nodiscard]] std::optional<ClientReport> report() const override;

 private:
  [[nodiscard]] bool has_room(std::string_view next) const override;
  void on_admitted() override;
  void end_other_session(const xroot::RequestHeader& header) override { serve(header, {}); }
  Result<> bind(const xroot::RequestHeader& header) override;
  void serve(const xroot::RequestHeader& header, std::string_view payload) override;
  [[nodiscard]] bool takes_data() const override { return true; }
  [[nodiscard]] bool expects_data() const override {
    return files_.writes.expects_data() && data_path_ == 0;
  }
  std::span<char> data_window() override { return files_.writes.window(); }
  void on_data(std::size_t count) override { files_.writes.commit(count); }
  void advance() override;
  [[nodiscard]] bool has_answered_all() const override;
  bool finish_pending() override;
  [[nodiscard]] bool can_reconnect() const override { return !handles_.has_writable(); }

  bool send_back(const xroot::RequestHeader& header, std::string_view payload);
  [[nodiscard]] Result<BoundConnection*> find_path(std::size_t id) const;
  [[nodiscard]] Result<BoundConnection*> path_of_data() const {
    return find_path(files_.writes.expects_data() ? data_path_ : 0);
  }
  Result<> read(const xroot::RequestHeader& header, std::string_view payload);
  Result<> write(const xroot::RequestHeader& header);
  /// Nothing for a request that needs the file service.
  std::optional<Result<std::string>> answer_at_once(const xroot::RequestHeader& header,
                                                    std::string_view payload);
  Result<std::string> monitor(std::string_view text);
  void tell_state();

  XrootFileFrontend& frontend_;
  HandleTable handles_;
  FileSession files_{frontend_.files, stream_, responses_, step_};
  CommandHandler commands_{frontend_, handles_, files_, stream_, responses_, step_};
  /// What the client has been told of the server, if it wants to know.
  std::optional<std::string_view> told_state_;
  /// By their path id less one. It is empty until the first is bound, and never moves after.
  std::vector<BoundConnection*> paths_;
  /// The path id of the one that carries the data of the latest write, or 0.
  std::size_t data_path_ = 0;
  /// This connection is to join another session.
  std::optional<xroot::RequestHeader> leaving_for_;
};

}  // namespace nrs::server
