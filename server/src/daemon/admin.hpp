// What nrsd needs beyond the installed interface. It may change in any release.
#pragma once

#include <nrs/server/redirector.hpp>

#include "server/src/disk/server_report.hpp"

namespace nrs::server {

// Each fails as a start would, and changes nothing.

/// All but what the directories and the port would show.
Result<> check_options(const Options& options);
Result<> check_options(const RedirectorOptions& options);
Result<> check_directories(const Options& options);

struct ServerAdmin {
  /// Fails if a loop does not answer within two seconds. Any thread may call.
  static Result<ServerReport> report(const Server& server, bool with_clients = false);
  /// Like Server::reconfigure(), but the access settings stay, and their files are not read.
  static Result<> reschedule(Server& server, const Options& options);
};

}  // namespace nrs::server
