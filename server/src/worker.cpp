#include "server/src/worker.hpp"

#include "io/src/thread.hpp"

namespace nrs::server {

Worker::Worker(Shared& shared, io::Loop& loop, std::uint16_t number, const Edition& edition,
               std::function<void()> on_connection_ended)
    : context_(shared, loop, number, edition),
      on_connection_ended_(std::move(on_connection_ended)),
      thread_(io::start_thread("nrs-loop", [&loop] { loop.run(); })) {}

Worker::~Worker() { context_.loop.stop(); }

Conversation::OnEnded Worker::ending() {
  return [this](Conversation& ended) {
    delete &ended;
    on_connection_ended_();
  };
}

void Worker::adopt(io::UniqueFd socket) {
  context_.loop.post([this, fd = socket.release()] {
    sessions_.push_back(*new Session(context_, {io::UniqueFd(fd)}, ending()));
  });
}

void Worker::adopt(Binding binding) {
  context_.loop.post([this, moved = std::make_shared<Binding>(std::move(binding))] {
    Session::take_bound(context_, std::move(*moved), ending());
  });
}

void Worker::reconfigure(const Edition& edition) {
  context_.loop.post([this, edition] {
    context_.rulebook = edition.rulebook;
    context_.venue.gate = edition.gate;
    for (Session& session : sessions_) session.on_reconfigured();
  });
}

void Worker::drain() {
  context_.loop.post([this] {
    for (Session& session : sessions_) session.drain();
  });
}

}  // namespace nrs::server
