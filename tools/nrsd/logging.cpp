#include "tools/nrsd/logging.hpp"

#include <poll.h>

#include <spdlog/async.h>
#include <spdlog/details/null_mutex.h>
#include <spdlog/sinks/base_sink.h>
#include <spdlog/spdlog.h>

#include "io/src/loop.hpp"

namespace nrs::tools {
namespace {

constexpr std::size_t kMaxQueuedLines = 1024;
constexpr int kStallMilliseconds = 1000;

std::atomic<std::uint64_t> unwritten_lines = 0;

/// Drops lines while standard error takes none, so that not even the exit waits for it.
class DroppingStderrSink final : public spdlog::sinks::base_sink<spdlog::details::null_mutex> {
  void sink_it_(const spdlog::details::log_msg& message) override {
    spdlog::memory_buf_t line;
    formatter_->format(message, line);
    pollfd output{STDERR_FILENO, POLLOUT, 0};
    is_stalled_ = poll(&output, 1, is_stalled_ ? 0 : kStallMilliseconds) <= 0;
    if (is_stalled_ || write(STDERR_FILENO, line.data(), line.size()) < 0) ++unwritten_lines;
  }
  void flush_() override {}

  bool is_stalled_ = false;
};

}  // namespace

// When the queue is full its oldest lines are dropped, so no loop ever waits for it.
void start_logging(const std::string& level) {
  spdlog::init_thread_pool(kMaxQueuedLines, /*thread_count=*/1);
  spdlog::set_default_logger(spdlog::create_async_nb<DroppingStderrSink>("nrsd"));
  spdlog::set_pattern("%Y-%m-%d %H:%M:%S.%e %l: %v");
  set_log_level(level);
  io::Loop::on_fallback([](std::string_view why) { log(Level::kWarning, "{}", why); });
}

void set_log_level(const std::string& level) { spdlog::set_level(spdlog::level::from_str(level)); }

std::uint64_t lost_log_lines() {
  return server::suppressed_log_lines() + spdlog::thread_pool()->overrun_counter() +
         unwritten_lines;
}

}  // namespace nrs::tools
