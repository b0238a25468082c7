// Which engine a loop gets. A program that calls none of this does not need liburing.

#include <atomic>
#include <cstdlib>

#include "io/src/fail.hpp"
#include "io/src/loop.hpp"

namespace nrs::io {
namespace {

std::atomic<void (*)(std::string_view)> fallback_handler = nullptr;

}  // namespace

Result<std::unique_ptr<Loop>> Loop::create() {
  // NOLINTNEXTLINE(concurrency-mt-unsafe): nothing changes the environment
  const char* variable = std::getenv("NRS_ENGINE");
  const std::string_view wanted = variable != nullptr ? variable : "";
  if (wanted == "epoll") return make_loop(make_epoll_loop);
  if (wanted == "io_uring") return make_loop(make_uring_loop);
  if (!wanted.empty()) {
    return fail(std::errc::invalid_argument, "NRS_ENGINE must be io_uring or epoll, not '{}'",
                wanted);
  }
  auto first_choice = make_loop(make_uring_loop);
  if (first_choice) return first_choice;
  auto fallback = make_loop(make_epoll_loop);
  if (auto* handler = fallback ? fallback_handler.exchange(nullptr) : nullptr) {
    handler(fmt::format("using epoll and threads: {}", first_choice.error().message));
  }
  return fallback;
}

Result<std::vector<std::unique_ptr<Loop>>> Loop::create_many(std::size_t count) {
  std::vector<std::unique_ptr<Loop>> loops;
  while (loops.size() < count) {
    auto loop = create();
    if (!loop) return fail(loop.error());
    loops.push_back(std::move(*loop));
  }
  return loops;
}

void Loop::on_fallback(void (*handler)(std::string_view)) { fallback_handler = handler; }

}  // namespace nrs::io
