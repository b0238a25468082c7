#include "io/src/control_socket.hpp"

#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <array>
#include <chrono>

#include "io/src/fail.hpp"

namespace nrs::io {
namespace {

constexpr std::size_t kMaxRequest = 64 << 10;
constexpr std::size_t kMaxAnswer = 16 << 20;
constexpr time_t kRequestSeconds = 2;
// Longer than any look-up.
constexpr time_t kAnswerSeconds = 60;

void set_timeouts(int socket, time_t seconds) {
  const timeval limit{seconds, 0};
  for (const int option : {SO_RCVTIMEO, SO_SNDTIMEO}) {
    setsockopt(socket, SOL_SOCKET, option, &limit, sizeof limit);
  }
}

// `attach` is bind or connect.
Result<io::UniqueFd> socket_at(const std::string& path, decltype(&::connect) attach,
                               int flags = 0) {
  sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
  if (path.size() >= sizeof address.sun_path) return fail_errno(path, ENAMETOOLONG);
  path.copy(address.sun_path, path.size());
  io::UniqueFd fd(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | flags, 0));
  set_timeouts(fd.get(), kAnswerSeconds);
  // The file that bind makes takes its mode from the socket.
  if (!fd || fchmod(fd.get(), S_IRUSR | S_IWUSR) != 0 ||
      attach(fd.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
    return fail_errno(path);
  }
  return fd;
}

void send_json(int socket, const Json& value) {
  const std::string text = value.dump(-1, ' ', false, Json::error_handler_t::replace);
  send(socket, text.data(), text.size(), MSG_NOSIGNAL);
  shutdown(socket, SHUT_WR);
}

// Gives a discarded value if nothing whole arrives.
Json receive_json(int socket, std::size_t limit, time_t seconds) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(seconds);
  std::string text;
  std::array<char, 4096> bytes{};
  while (text.size() <= limit && std::chrono::steady_clock::now() < deadline) {
    const ssize_t count = recv(socket, bytes.data(), bytes.size(), 0);
    if (count <= 0) break;
    text.append(bytes.data(), static_cast<std::size_t>(count));
  }
  return Json::parse(text, nullptr, /*allow_exceptions=*/false);
}

// In /tmp, someone else may have made the folder first.
Result<> make_private_folder(const std::string& folder) {
  struct stat about{};
  if ((mkdir(folder.c_str(), S_IRWXU) != 0 && errno != EEXIST) ||
      lstat(folder.c_str(), &about) != 0) {
    return fail_errno(folder);
  }
  if (S_ISDIR(about.st_mode) && about.st_uid == geteuid() &&
      (about.st_mode & (S_IWGRP | S_IWOTH)) == 0) {
    return {};
  }
  return fail(std::errc::permission_denied, "{} is not this user's alone", folder);
}

}  // namespace

std::filesystem::path control_folder() {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): nothing changes the environment
  const char* runtime = std::getenv("XDG_RUNTIME_DIR");
  if (runtime != nullptr && *runtime == '/') return std::filesystem::path(runtime) / "nrs";
  if (geteuid() == 0) return kSystemControlFolder;
  return fmt::format("/tmp/nrs-{}", geteuid());
}

Result<> check_control_path(const std::string& path) {
  if (path.size() >= sizeof sockaddr_un().sun_path) return fail_errno(path, ENAMETOOLONG);
  const std::filesystem::path folder = std::filesystem::path(path).parent_path() / ".";
  if (access(folder.c_str(), F_OK) != 0) return fail_errno(path);
  return {};
}

bool is_listening(const std::string& path) {
  const auto probe = socket_at(path, ::connect, SOCK_NONBLOCK);
  return probe || probe.error().code == std::errc::resource_unavailable_try_again;
}

Result<Json> send_control_command(const std::string& path, const std::vector<std::string>& words) {
  const auto daemon = socket_at(path, ::connect);
  if (!daemon) return fail(daemon.error());
  send_json(daemon->get(), words);
  Json answer = receive_json(daemon->get(), kMaxAnswer, kAnswerSeconds);
  if (!answer.is_object()) return fail(std::errc::io_error, "{}: no answer", path);
  if (answer.contains("error")) {
    return fail(std::errc::io_error, "{}", answer["error"].get<std::string>());
  }
  return answer;
}

void ControlSocket::close() {
  if (listener_) unlink(path_.c_str());
  listener_ = {};
}

Result<> ControlSocket::listen(std::string path, const std::string& address) {
  if (path.empty()) {
    if (Result<> made = make_private_folder(control_folder()); !made) return made;
    path = control_folder() / (address + ".sock");
  }
  // A daemon that was killed has left its socket behind.
  std::error_code ignored;
  if (std::filesystem::is_socket(path, ignored) && !is_listening(path)) unlink(path.c_str());
  auto listener = socket_at(path, ::bind, SOCK_NONBLOCK);
  if (!listener) return fail(listener.error());
  if (::listen(listener->get(), SOMAXCONN) != 0) return fail_errno(path);
  path_ = std::move(path);
  listener_ = std::move(*listener);
  return {};
}

void ControlSocket::serve_one(const Handler& handler) {
  if (answer(handler) || spare_.lend_to([&] { return answer(handler); })) return;
  // The client stays waiting, and the caller would spin.
  usleep(50'000);
}

bool ControlSocket::answer(const Handler& handler) const {
  const io::UniqueFd client(accept4(fd(), nullptr, nullptr, SOCK_CLOEXEC));
  if (!client) return false;
  set_timeouts(client.get(), kRequestSeconds);
  const Json words = receive_json(client.get(), kMaxRequest, kRequestSeconds);
  if (!words.is_array() || words.empty() || !std::ranges::all_of(words, &Json::is_string)) {
    return true;
  }
  const Result<Json> answer = handler(words.get<std::vector<std::string>>());
  send_json(client.get(), answer ? *answer : Json{{"error", answer.error().message}});
  return true;
}

}  // namespace nrs::io
