// What nrsd serve and nrsd redirect share.
#pragma once

#include <thread>

#include <toml++/toml.h>

#include "io/src/control_socket.hpp"
#include "io/src/http/status_server.hpp"
#include "tools/admin/settings.hpp"
#include "tools/nrsd/logging.hpp"

namespace nrs::tools {

/// What can be told without opening them. `addresses` are the daemon's others.
Result<> check_sockets(const DaemonSettings& settings, std::vector<std::string> addresses);

/// The main thread of a daemon. Make it before any other thread.
class Daemon {
 public:
  /// `file` is the config file as last read; each reload changes it. Both must outlive this.
  Daemon(const DaemonSettings& settings, const toml::table& file);

  /// A path that the operator has given must work. If the usual one does not, that is only logged.
  Result<> open_control(const std::string& address);
  /// Null without --http.
  [[nodiscard]] Result<std::unique_ptr<http::StatusServer>> start_status_server(
      std::unique_ptr<http::StatusServer::Content> content) const;

  /// Returns at the first SIGTERM or SIGINT; a second one then ends the process. SIGHUP reloads.
  void run(const std::function<Result<>()>& reload, const io::ControlSocket::Handler& handler);
  /// Ends the process if this object still exists after `time`.
  void limit_shutdown(Duration time);

 private:
  Result<Json> reload_with(const std::function<Result<>()>& reload) const;

  const DaemonSettings& settings_;
  const toml::table& file_;
  const toml::table file_at_start_;
  io::UniqueFd signals_;
  io::ControlSocket control_;
  std::jthread watchdog_;
};

Command serve_command();
Command redirect_command();

}  // namespace nrs::tools
