#include "io/src/process.hpp"

#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdlib>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/unique_fd.hpp"

namespace nrs::io {
namespace {

constexpr std::size_t kKeptOutput = 1024;

bool is_program(const std::string& path) {
  struct stat about{};
  return stat(path.c_str(), &about) == 0 && S_ISREG(about.st_mode) &&
         access(path.c_str(), X_OK) == 0;
}

// The child must not inherit our threads' blocked signals, or the ones that we ignore.
Result<pid_t> spawn(std::vector<std::string> arguments, int output) {
  std::vector<char*> words(arguments.size() + 1);
  std::ranges::transform(arguments, words.begin(), [](std::string& each) { return each.data(); });
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_adddup2(&files, output, STDOUT_FILENO);
  posix_spawn_file_actions_adddup2(&files, output, STDERR_FILENO);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  sigset_t signals;
  sigemptyset(&signals);
  posix_spawnattr_setsigmask(&attributes, &signals);
  sigfillset(&signals);
  posix_spawnattr_setsigdefault(&attributes, &signals);
  posix_spawnattr_setflags(&attributes,
                           POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETPGROUP);
  pid_t child = 0;
  const int error = posix_spawnp(&child, words[0], &files, &attributes, words.data(), environ);
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (error != 0) {
    return fail(std::errc::io_error, "{}",
                fail_errno("it cannot be started", error).value().message);
  }
  return child;
}

// It is not reaped, so that the number of its group stays ours.
bool has_ended(pid_t child) {
  siginfo_t info{};
  return waitid(P_PID, static_cast<id_t>(child), &info, WEXITED | WNOHANG | WNOWAIT) != 0 ||
         info.si_pid != 0;
}

// Waits a moment for output. `pipe` is closed at its end.
void collect(UniqueFd& pipe, std::string& output) {
  pollfd watched{pipe.get(), POLLIN, 0};
  if (poll(&watched, 1, pipe ? 10 : 5) <= 0) return;
  std::array<char, 65'536> bytes;  // NOLINT(*-member-init)
  const ssize_t count = read(pipe.get(), bytes.data(), bytes.size());
  if (count == 0) pipe = {};
  output.append(bytes.data(), static_cast<std::size_t>(std::max<ssize_t>(count, 0)));
  output.erase(0, output.size() - std::min(output.size(), kKeptOutput));
}

}  // namespace

bool can_run(const std::string& program) {
  if (program.find('/') != std::string::npos) return is_program(program);
  const char* path = secure_getenv("PATH");
  return std::ranges::any_of(
      split(path != nullptr ? path : "/bin:/usr/bin", ":"),
      [&](std::string_view folder) { return is_program(fmt::format("{}/{}", folder, program)); });
}

Result<ProcessResult> run_process(const std::vector<std::string>& arguments,
                                  std::chrono::nanoseconds timeout, const std::stop_token& stop,
                                  const ProcessThrottle& pause) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return fail_errno("cannot make a pipe");
  UniqueFd pipe(ends[0]);
  const Result<pid_t> child = spawn(arguments, UniqueFd(ends[1]).get());
  if (!child) return fail(child.error());

  auto deadline = std::chrono::steady_clock::now() + timeout;
  ProcessResult exit;
  bool is_over = false;
  while (!is_over && !stop.stop_requested() && std::chrono::steady_clock::now() < deadline) {
    is_over = has_ended(*child);
    collect(pipe, exit.output);
    if (is_over || !pause.is_needed || !pause.is_needed()) continue;
    const auto paused_at = std::chrono::steady_clock::now();
    kill(-*child, SIGSTOP);
    pause.meanwhile();
    kill(-*child, SIGCONT);
    deadline += std::chrono::steady_clock::now() - paused_at;
  }
  kill(-*child, SIGKILL);
  int status = 0;
  if (waitpid(*child, &status, 0) < 0) return fail_errno("cannot wait for it");
  if (!is_over && stop.stop_requested()) {
    return fail(std::errc::operation_canceled, "it is no longer wanted");
  }
  if (!is_over) {
    return fail(std::errc::timed_out, "it has not ended within {:g} s",
                std::chrono::duration<double>(timeout).count());
  }
  exit.code = WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
  if (exit.output.ends_with('\n')) exit.output.pop_back();
  return exit;
}

}  // namespace nrs::io
