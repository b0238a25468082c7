#include "tools/bench/scratch_directory.hpp"

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <cstring>
#include <filesystem>
#include <thread>

#include "io/src/fail.hpp"
#include "io/src/file.hpp"
#include "io/src/text.hpp"
#include "tools/common/program.hpp"
#include "tools/common/status_line.hpp"

namespace nrs::bench {
namespace {

// The child leaves its result, or its error, in `answer`.
constexpr int kExitWithError = 3;

[[noreturn]] void run_child(const std::string& directory, int answer,
                            const std::function<Result<std::string>()>& work) {
  const Result<std::string> result =
      chdir(directory.c_str()) == 0 ? without_exceptions(work) : fail_errno(directory);
  int code = result ? 0 : kExitWithError;
  if (!io::write_all(answer, result ? *result : result.error().message, "the result")) code = 1;
  std::exit(code);  // NOLINT(concurrency-mt-unsafe): the work has joined its threads
}

Result<std::string> read_answer(int answer) {
  std::string text(static_cast<std::size_t>(std::max<off_t>(lseek(answer, 0, SEEK_END), 0)), '\0');
  if (pread(answer, text.data(), text.size(), 0) != std::ssize(text)) {
    return fail_errno("the result");
  }
  return text;
}

Result<std::string> wait_for(pid_t child, int answer, const sigset_t& signals,
                             const tools::StatusLine& status_line) {
  int status = 0;
  while (waitpid(child, &status, WNOHANG) == 0) {
    const int signal = sigwaitinfo(&signals, nullptr);
    if (signal < 0 || signal == SIGCHLD) continue;
    kill(child, SIGKILL);
    // A sync cannot be interrupted, so this may take a while.
    status_line.show("stopping, and removing the files");
    waitpid(child, nullptr, 0);
    return fail(std::errc::interrupted, "interrupted");
  }
  if (WIFSIGNALED(status)) {
    return fail(std::errc::interrupted, "the measurement was ended by signal {}", WTERMSIG(status));
  }
  Result<std::string> text = read_answer(answer);
  if (!text || WEXITSTATUS(status) == 0) return text;
  if (WEXITSTATUS(status) == kExitWithError) return fail(std::errc::io_error, "{}", *text);
  return fail(std::errc::io_error, "the measurement ended with status {}", WEXITSTATUS(status));
}

// On NFS a file cannot go while it is open, and io_uring closes a killed process's files late.
std::error_code remove_directory(const std::string& directory) {
  constexpr int kTries = 50;
  std::error_code error;
  for (int tries = 1;; ++tries) {
    std::filesystem::remove_all(directory, error);
    if (!error || tries == kTries) return error;
    std::this_thread::sleep_for(std::chrono::milliseconds(100));
  }
}

// Under nohup, for one, SIGHUP is ignored and should stay so.
sigset_t signals_to_take() {
  sigset_t signals = tools::signal_set({SIGCHLD, SIGINT, SIGTERM});
  for (const int signal : {SIGHUP, SIGQUIT}) {
    struct sigaction action{};
    sigaction(signal, nullptr, &action);
    if (action.sa_handler != SIG_IGN) sigaddset(&signals, signal);
  }
  return signals;
}

}  // namespace

Result<std::string> run_in_scratch_directory(const std::string& parent,
                                             const std::function<Result<std::string>()>& work) {
  const io::UniqueFd answer(memfd_create("nrs-bench", MFD_CLOEXEC));
  if (!answer) return fail_errno("memfd_create");
  // They stay blocked, so that a second one cannot cut the removal short.
  const sigset_t signals = signals_to_take();
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  std::ignore = std::signal(SIGCHLD, SIG_DFL);
  std::string directory = parent + "/nrs-bench-XXXXXX";
  if (mkdtemp(directory.data()) == nullptr) return fail_errno(parent);
  std::cerr << "nrs: working in " + io::printable(directory) + '\n';
  const tools::StatusLine status_line(isatty(STDERR_FILENO) != 0);

  const pid_t self = getpid();
  const pid_t child = fork();
  if (child == 0) {
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != self) _exit(1);
    run_child(directory, answer.get(), work);
  }
  Result<std::string> result =
      child > 0 ? wait_for(child, answer.get(), signals, status_line) : fail_errno("fork");
  const std::error_code error = remove_directory(directory);
  if (!error) return result;
  return fail_errno(
      fmt::format("{}cannot remove {}", result ? "" : result.error().message + "; ", directory),
      error.value());
}

}  // namespace nrs::bench
