#include "client/src/engine.hpp"

#include <pwd.h>

#include "io/src/fail.hpp"
#include "io/src/thread.hpp"

namespace nrs::client {
namespace {

// One name that is slow to resolve should not hold up the other source.
constexpr unsigned kResolverThreads = 2;

std::string user_name() {
  passwd entry{};
  passwd* found = nullptr;
  std::array<char, 4096> strings{};
  getpwuid_r(geteuid(), &entry, strings.data(), strings.size(), &found);
  return found != nullptr ? found->pw_name : "nobody";
}

}  // namespace

Engine::Engine(const Options& options, std::unique_ptr<io::Loop> loop)
    : options_(options),
      user_(user_name()),
      loop_(std::move(loop)),
      blocking_(kResolverThreads),
      thread_(io::start_thread("nrs-client", [this] { loop_->run(); })),
      thread_id_(thread_.get_id()) {}

bool Engine::post(std::function<void()> work) {
  const std::lock_guard lock(posting_mutex_);
  if (accepts_posts_) loop_->post(std::move(work));
  return accepts_posts_;
}

void Engine::release(std::shared_ptr<void> object) {
  const std::lock_guard lock(posting_mutex_);
  if (accepts_posts_) {
    loop_->post([object = std::move(object)] {});
  } else {
    released_late_.push_back(std::move(object));
  }
}

void Engine::shut_down() {
  std::unique_lock lock(posting_mutex_);
  accepts_posts_ = false;
  loop_->post([this] {
    closing_ = true;
    for (const auto& [server, connection] : connections_) connection->close(shut_down_error());
    stop_if_finished();
  });
  lock.unlock();
  thread_.join();
}

io::Task<Result<std::shared_ptr<Connection>>> Engine::connect(io::Endpoint server) {
  if (closing_) co_return fail(shut_down_error());
  std::shared_ptr<Connection>& known = connections_[server.to_string()];
  if (!known) {
    known = std::make_shared<Connection>(*this, server);
    known->establish();
  }
  std::shared_ptr<Connection> connection = known;
  if (const Result<> ready = co_await connection->ready(); !ready) co_return fail(ready.error());
  co_return connection;
}

void Engine::forget(const Connection& connection) {
  connections_.erase(connection.server().to_string());
  stop_if_finished();
}

// With the connections gone, every flow has only jobs left, and the loop runs those before it ends.
void Engine::stop_if_finished() {
  if (closing_ && connections_.empty()) loop_->stop();
}

}  // namespace nrs::client
