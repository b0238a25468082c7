#include "tools/nrsd/daemon.hpp"

#include <poll.h>
#include <sys/signalfd.h>

#include <algorithm>
#include <array>
#include <condition_variable>
#include <set>

#include <fmt/ranges.h>

#include "tools/admin/config_file.hpp"

namespace nrs::tools {

Result<> check_sockets(const DaemonSettings& settings, std::vector<std::string> addresses) {
  addresses.push_back(settings.http);
  std::ranges::sort(addresses);
  const auto twice = std::ranges::adjacent_find(addresses);
  if (twice != addresses.end() && !twice->ends_with(":0")) {
    return fail(std::errc::invalid_argument, "{} can be listened on only once", *twice);
  }
  const Result<> usable = io::check_control_path(settings.control);
  return usable ? usable : fail_in("control", usable.error());
}

Daemon::Daemon(const DaemonSettings& settings, const toml::table& file)
    : settings_(settings), file_(file), file_at_start_(file) {
  const sigset_t awaited = signal_set({SIGTERM, SIGINT, SIGHUP});
  signals_ = io::UniqueFd(signalfd(-1, &awaited, SFD_CLOEXEC));
  if (!signals_) throw std::system_error(errno, std::generic_category(), "cannot await signals");
  pthread_sigmask(SIG_BLOCK, &awaited, nullptr);
  std::ignore = std::signal(SIGPIPE, SIG_IGN);
  // A write past the limit on file sizes then fails, instead of ending the server.
  std::ignore = std::signal(SIGXFSZ, SIG_IGN);
  raise_descriptor_limit();
  start_logging(settings_.log_level);
}

Result<> Daemon::open_control(const std::string& address) {
  const Result<> listening = control_.listen(settings_.control, address);
  if (listening) return {};
  if (!settings_.control.empty()) return fail_in("control", listening.error());
  log(Level::kWarning, "nrs ctl cannot reach this daemon: {}", listening.error().message);
  return {};
}

Result<std::unique_ptr<http::StatusServer>> Daemon::start_status_server(
    std::unique_ptr<http::StatusServer::Content> content) const {
  if (settings_.http.empty()) return nullptr;
  auto status_server = http::StatusServer::start(settings_.http, std::move(content));
  if (!status_server) return fail_in("http", status_server.error());
  log(Level::kInfo, "the status page is at http://{}/", (*status_server)->address());
  return status_server;
}

Result<Json> Daemon::reload_with(const std::function<Result<>()>& reload) const {
  if (const Result<> applied = reload(); !applied) {
    log(Level::kError, "keeping the old settings: {}", applied.error().message);
    return fail(applied.error());
  }
  return reload_answer(file_at_start_, file_);
}

void Daemon::run(const std::function<Result<>()>& reload,
                 const io::ControlSocket::Handler& handler) {
  for (;;) {
    std::array<pollfd, 2> watched{{{signals_.get(), POLLIN, 0}, {control_.fd(), POLLIN, 0}}};
    poll(watched.data(), watched.size(), -1);
    if (watched[1].revents != 0) {
      control_.serve_one([&](const std::vector<std::string>& words) {
        return words[0] == "reload" ? reload_with(reload) : handler(words);
      });
    }
    signalfd_siginfo received{};
    if (watched[0].revents == 0 || read(signals_.get(), &received, sizeof received) < 0) continue;
    if (received.ssi_signo != SIGHUP) break;
    std::ignore = reload_with(reload);
  }
  // A successor may start while this one drains.
  control_.close();
  log(Level::kInfo, "finishing the requests in flight; a second signal ends the server at once");
  const sigset_t stop_signals = signal_set({SIGTERM, SIGINT});
  pthread_sigmask(SIG_UNBLOCK, &stop_signals, nullptr);
}

// A thread that is stuck in a device can be neither cancelled nor joined.
void Daemon::limit_shutdown(Duration time) {
  const auto watch = [time](const std::stop_token& finished) {
    std::mutex mutex;
    std::unique_lock lock(mutex);
    std::condition_variable_any().wait_for(lock, finished, time, [] { return false; });
    if (finished.stop_requested()) return;
    log(Level::kError, "giving up on storage that does not answer");
    std::this_thread::sleep_for(std::chrono::milliseconds(200));  // for that line to be written
    _exit(1);
  };
  try {
    watchdog_ = std::jthread(watch);
  } catch (const std::system_error& error) {
    log(Level::kWarning, "the shutdown has no time limit: {}", error.what());
  }
}

}  // namespace nrs::tools
