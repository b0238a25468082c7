// The socket through which nrs ctl talks to a running nrsd: one JSON value each way, and then the
// end of the stream. Its calls block, and it needs no event loop.
#pragma once

#include <filesystem>
#include <functional>

#include <nrs/io/result.hpp>

#include "io/src/json.hpp"
#include "io/src/non_movable.hpp"
#include "io/src/spare_descriptor.hpp"

namespace nrs::io {

/// Where this user's daemons have their sockets, each named after the address that it serves.
std::filesystem::path control_folder();
/// That of root and of the packaged services.
constexpr std::string_view kSystemControlFolder = "/run/nrs";

/// Fails if no socket could be made at `path`.
Result<> check_control_path(const std::string& path);
bool is_listening(const std::string& path);
/// `words` are a command and its arguments.
Result<Json> send_control_command(const std::string& path, const std::vector<std::string>& words);

/// Only its owner can open it. It is removed when destroyed.
class ControlSocket : io::NonMovable {
 public:
  using Handler = std::function<Result<Json>(const std::vector<std::string>& words)>;

  ~ControlSocket() { close(); }

  /// An empty `path` stands for the usual one for `address`.
  Result<> listen(std::string path, const std::string& address);
  void close();
  /// Negative unless it listens.
  [[nodiscard]] int fd() const { return listener_.get(); }
  /// Answers a client that is waiting.
  void serve_one(const Handler& handler);

 private:
  [[nodiscard]] bool answer(const Handler& handler) const;

  io::SpareDescriptor spare_;
  std::string path_;
  io::UniqueFd listener_;
};

}  // namespace nrs::io
