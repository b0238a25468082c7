#include "server/src/worker.hpp"

#include "io/src/thread.hpp"

namespace nrs::server {

Worker::Worker(Shared& shared, io::Loop& loop, std::shared_ptr<const Rulebook> rulebook,
               std::function<void()> on_connection_ended)
    : context_(shared, loop, std::move(rulebook)),
      on_connection_ended_(std::move(on_connection_ended)),
      thread_(io::start_thread("nrs-loop", [&loop] { loop.run(); })) {}

Worker::~Worker() { context_.loop.stop(); }

void Worker::adopt(io::UniqueFd socket) {
  context_.loop.post([this, fd = socket.release()] {
    sessions_.push_back(*new Session(context_, io::UniqueFd(fd), [this](Conversation& ended) {
      delete &ended;
      on_connection_ended_();
    }));
  });
}

void Worker::reconfigure(std::shared_ptr<const Rulebook> rulebook) {
  context_.loop.post([this, rulebook = std::move(rulebook)] {
    context_.rulebook = rulebook;
    for (Session& session : sessions_) session.on_reconfigured();
  });
}

void Worker::drain() {
  context_.loop.post([this] {
    for (Session& session : sessions_) session.drain();
  });
}

}  // namespace nrs::server
