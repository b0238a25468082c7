#pragma once

#include <functional>

#include "server/src/disk/server_report.hpp"

namespace nrs::tools {

/// A running nrsd or XRootD, as the operator's commands and pages see it. Any thread may call.
struct ManagedServer {
  std::string_view program;
  std::string address;
  std::function<Result<server::ServerReport>(bool with_clients)> report;
  /// Puts new scheduling options in force.
  std::function<Result<>(const server::Options&)> reschedule;
  std::uint64_t (*lost_log_lines)() = nullptr;
};

}  // namespace nrs::tools
