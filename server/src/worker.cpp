#include "server/src/worker.hpp"

#include "io/src/thread.hpp"
#include "server/src/http/http_session.hpp"

namespace nrs::server {

Worker::Worker(Shared& shared, io::Loop& loop, std::uint16_t number, const Edition& edition,
               std::function<void()> on_connection_ended)
    : context_(shared, loop, number, edition),
      on_connection_ended_(std::move(on_connection_ended)),
      thread_(io::start_thread("nrs-loop", [&loop] { loop.run(); })) {
  loop.post([this] {
    context_.venue.take_http = [this](HttpArrival arrival, Guest::OnEnded on_ended) {
      guests_.push_back(*new HttpSession(context_, std::move(arrival), std::move(on_ended)));
    };
  });
}

Worker::~Worker() { context_.loop.stop(); }

Guest::OnEnded Worker::ending() {
  return [this](Guest& ended) {
    delete &ended;
    on_connection_ended_();
  };
}

void Worker::adopt(io::UniqueFd socket) {
  context_.loop.post([this, fd = socket.release()] {
    guests_.push_back(*new Session(context_, {io::UniqueFd(fd)}, ending()));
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
    for (Guest& guest : guests_) guest.on_news();
  });
}

void Worker::announce(std::string_view state) {
  context_.loop.post([this, state] {
    context_.state = state;
    for (Guest& guest : guests_) guest.on_news();
  });
}

void Worker::drain() {
  context_.loop.post([this] {
    for (Guest& guest : guests_) guest.drain();
  });
}

}  // namespace nrs::server
