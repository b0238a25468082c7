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

void Worker::end_session(const xroot::SessionId& id) {
  context_.loop.post([this, id] {
    const auto found = context_.admitted.find(id);
    if (found != context_.admitted.end()) found->second->close();
  });
}

void Worker::reconfigure(const Edition& edition) {
  context_.loop.post([this, edition] {
    std::map<std::string, Traffic> so_far = traffic_by_name();
    context_.traffic.clear();
    for (const ClassConfig& each : edition.rulebook->options().policy.classes) {
      context_.traffic.push_back(so_far[each.name]);
    }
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

std::map<std::string, Traffic> Worker::traffic_by_name() const {
  const std::vector<ClassConfig>& classes = context_.rulebook->options().policy.classes;
  std::map<std::string, Traffic> traffic;
  for (std::size_t id = 0; id < classes.size(); ++id) {
    traffic[classes[id].name] = context_.traffic[id];
  }
  return traffic;
}

std::future<LoopReport> Worker::report(bool with_clients) {
  const auto promise = std::make_shared<std::promise<LoopReport>>();
  std::future<LoopReport> answer = promise->get_future();
  context_.loop.post([this, promise, with_clients] {
    LoopReport report{context_.state, traffic_by_name()};
    for (auto guest = guests_.begin(); with_clients && guest != guests_.end(); ++guest) {
      if (auto client = guest->report()) report.clients.push_back(std::move(*client));
    }
    promise->set_value(std::move(report));
  });
  return answer;
}

void Worker::drain() {
  context_.loop.post([this] {
    for (Guest& guest : guests_) guest.drain();
  });
}

}  // namespace nrs::server
