#pragma once

#include <chrono>
#include <memory>
#include <optional>
#include <string>

#include <nrs/device.hpp>
#include <nrs/io/result.hpp>
#include <nrs/policy.hpp>

namespace nrs::server {

struct Options {
  /// The directory to serve. No path leaves it.
  std::string directory;
  /// HOST:PORT. Port 0 takes a free one.
  std::string listen = "127.0.0.1:1094";
  /// The number of event loops, up to 1,024. Zero means one for each core.
  unsigned threads = 0;
  PolicyConfig policy{};
  /// Where the policies come from; add your own here.
  PolicyRegistry registry{};
  /// The profile of every device under the directory. Without one, the server finds out.
  std::optional<DeviceProfile> device{};
  /// Read with O_DIRECT where the file system can.
  bool direct = false;
  /// Serve the block device nodes in the directory as files.
  bool block_devices = false;
  /// How long stop() waits for clients to take the replies that they are owed.
  Duration drain_timeout = std::chrono::seconds(30);
};

/// An xroot file server, running on threads of its own. It logs to spdlog's default logger.
class Server {
 public:
  /// Fails with std::errc::invalid_argument if the options are at fault.
  static Result<Server> start(const Options& options);

  Server(Server&& other) noexcept;
  Server& operator=(Server&& other) noexcept;
  ~Server();

  /// The HOST:PORT that it listens on.
  [[nodiscard]] const std::string& address() const { return address_; }

  /// Takes no more connections or requests, answers those it has, and returns when all have ended.
  /// Destroying the server does the same.
  void stop();

 private:
  class Running;
  Server(std::unique_ptr<Running> running, std::string address);

  std::unique_ptr<Running> running_;
  std::string address_;
};

}  // namespace nrs::server
