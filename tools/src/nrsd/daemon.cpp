#include "tools/src/nrsd/daemon.hpp"

#include <poll.h>
#include <sys/signalfd.h>

#include <array>

#include <spdlog/async.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

#include "io/src/text.hpp"

namespace nrs::tools {

Daemon::Daemon() {
  const sigset_t awaited = signal_set({SIGTERM, SIGINT, SIGHUP});
  signals_ = io::UniqueFd(signalfd(-1, &awaited, SFD_CLOEXEC));
  if (!signals_) throw std::system_error(errno, std::generic_category(), "cannot await signals");
  pthread_sigmask(SIG_BLOCK, &awaited, nullptr);
  std::ignore = std::signal(SIGPIPE, SIG_IGN);
  // A write past the limit on file sizes then fails, instead of ending the server.
  std::ignore = std::signal(SIGXFSZ, SIG_IGN);
  raise_descriptor_limit();

  // When standard error is slow, the oldest lines are dropped, so that no loop ever waits for it.
  spdlog::init_thread_pool(/*q_size=*/1024, /*thread_count=*/1);
  spdlog::set_default_logger(spdlog::create_async_nb<spdlog::sinks::stderr_sink_mt>("nrsd"));
  spdlog::set_pattern("%Y-%m-%d %H:%M:%S.%e %l: %v");
}

Result<> Daemon::open_control(const std::string& path, const std::string& address) {
  const Result<> listening = control_.listen(path, address);
  if (listening) return {};
  if (!path.empty()) return fail_in("control", listening.error());
  spdlog::warn("nrs ctl cannot reach this daemon: {}", io::printable(listening.error().message));
  return {};
}

void Daemon::run(const std::function<Result<>()>& reload, const ControlSocket::Handler& handler) {
  for (;;) {
    std::array<pollfd, 2> watched{{{signals_.get(), POLLIN, 0}, {control_.fd(), POLLIN, 0}}};
    poll(watched.data(), watched.size(), -1);
    if (watched[1].revents != 0) control_.serve_one(handler);
    signalfd_siginfo received{};
    if (watched[0].revents == 0 || read(signals_.get(), &received, sizeof received) < 0) continue;
    if (received.ssi_signo != SIGHUP) break;
    if (const Result<> applied = reload(); !applied) {
      spdlog::error("keeping the old settings: {}", io::printable(applied.error().message));
    }
  }
  spdlog::info("finishing the requests in flight; a second signal ends the server at once");
  const sigset_t stop_signals = signal_set({SIGTERM, SIGINT});
  pthread_sigmask(SIG_UNBLOCK, &stop_signals, nullptr);
}

}  // namespace nrs::tools
