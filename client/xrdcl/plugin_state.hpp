#pragma once

#include <map>
#include <mutex>

#include <nrs/client/client.hpp>

#include "client/xrdcl/timeouts.hpp"
#include "io/src/blocking_pool.hpp"
#include "io/src/endpoint.hpp"

namespace nrs::xrdcl {

/// The threads of one process.
struct Runtime {
  explicit Runtime(client::Client its_client) : client(std::move(its_client)) {}

  client::Client client;
  /// A stock program may block in a response handler, which the client's own thread must not do.
  io::BlockingPool handlers{3};
  /// Apart from those, because a handler may be waiting for one of these.
  io::BlockingPool stock_calls{3};
  Timeouts timeouts;
};

/// The plug-in's settings from one config file, and its threads.
class PluginState {
 public:
  explicit PluginState(const std::map<std::string, std::string>& config);

  /// What is wrong with the config file.
  [[nodiscard]] const std::optional<Error>& error() const { return error_; }
  /// `url`, with the other servers that hold the same files.
  [[nodiscard]] Result<client::Replicas> replicas_of(const std::string& url) const;
  /// Made on first use, and again in a forked child, which has none of its parent's threads. It is
  /// never destroyed, so that no handler runs in a program that is taking itself apart.
  Result<Runtime*> runtime();

 private:
  Result<> set_groups(std::string_view text);

  client::Options options_;
  std::vector<std::vector<io::Endpoint>> groups_;
  std::optional<Error> error_;

  std::mutex mutex_;
  Runtime* runtime_ = nullptr;
  pid_t owner_ = 0;
};

}  // namespace nrs::xrdcl
