#include "client/src/api/engine.hpp"

#include "io/src/thread.hpp"

namespace nrs::client {

Engine::Engine(const Options& options, std::unique_ptr<io::Loop> loop)
    : loop_(std::move(loop)),
      connections_(*loop_, buffers_, options),
      thread_(io::start_thread("nrs-client", [this] { loop_->run(); })),
      thread_id_(thread_.get_id()) {}

bool Engine::try_post(std::function<void()> work) {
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
  loop_->post([this] { connections_.close([this] { loop_->stop(); }); });
  lock.unlock();
  thread_.join();
}

}  // namespace nrs::client
