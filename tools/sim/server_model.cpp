#include "tools/sim/server_model.hpp"

namespace nrs::sim {
namespace {

PolicyConfig policy_of(const RunSetup& setup) {
  return setup.servers.policy.name == "none" ? PolicyConfig() : setup.policy();
}

std::uint64_t length_with_merged(const Request& first) {
  std::uint64_t length = 0;
  for (const Request* each = &first; each != nullptr; each = each->merged()) length += each->length;
  return length;
}

}  // namespace

ServerModel::ServerModel(const RunSetup& setup, EventQueue& events)
    : setup_(setup.servers),
      events_(events),
      nic_(setup_.nic),
      schedules_(setup_.policy.name != "none"),
      scheduler_(policy_of(setup),
                 setup_.learns ? std::nullopt : std::optional(setup.device.profile)),
      disk_(setup.device, events, [this](std::size_t request) { on_fetched(slots_[request]); }) {}

ServerModel::ServerRequest& ServerModel::new_request(const ClientRequest& params, Done done) {
  if (free_slots_.empty()) {
    free_slots_.push_back(&slots_.emplace_back());
    slots_.back().number = slots_.size() - 1;
  }
  ServerRequest& request = *free_slots_.back();
  free_slots_.pop_back();
  request.params = params;
  request.done = std::move(done);
  request.stream = nullptr;
  request.incarnation = incarnation_;
  request.is_fetched = false;
  return request;
}

void ServerModel::recycle(ServerRequest& request) { free_slots_.push_back(&request); }

void ServerModel::send(const ClientRequest& params, Time departure, Done done) {
  ServerRequest& request = new_request(params, std::move(done));
  const auto deliver = [this, &request] { when_up([this, &request] { arrive(request); }); };
  if (params.direction == Direction::kRead) {
    events_.at(departure + setup_.latency, deliver);
    return;
  }
  events_.at(departure, [this, &request, deliver] {
    events_.at(
        request.params.nic->send_to(nic_, request.params.length, events_.now()) + setup_.latency,
        deliver);
  });
}

void ServerModel::call(Duration work, Done done) {
  events_.after(setup_.latency + work, [this, done = std::move(done)] {
    when_up([this, done] {
      events_.after(setup_.latency, [done, is_up = state_ == State::kUp] { done(is_up); });
    });
  });
}

void ServerModel::when_up(EventQueue::Action action) {
  if (state_ == State::kFrozen) {
    frozen_.push_back(std::move(action));
  } else {
    action();
  }
}

void ServerModel::set_state(State state) {
  state_ = state;
  if (state == State::kDead) {
    ++incarnation_;
    for (auto& [key, stream] : streams_) drop_read_ahead(stream);
    while (Request* oldest = scheduler_.cancel_oldest()) {
      reply(static_cast<ServerRequest&>(*oldest));
    }
    for (ServerRequest* request : std::exchange(unscheduled_, {})) reply(*request);
  }
  if (state == State::kFrozen) return;
  for (const EventQueue::Action& action : std::exchange(frozen_, {})) action();
  dispatch();
}

void ServerModel::slow_down(const SerialLink::Slowdown& slowdown) {
  nic_.in.slowdowns.push_back(slowdown);
  nic_.out.slowdowns.push_back(slowdown);
}

server::LoadMeter::Queue ServerModel::queue() const {
  return {busy_threads_ > 0 ? queued() : 0, dispatched_, expected_wait()};
}

void ServerModel::arrive(ServerRequest& request) {
  if (state_ == State::kDead || request.incarnation != incarnation_) {
    reply(request);
    return;
  }
  ++requests_;
  const ClientRequest params = request.params;
  if (!setup_.reads_ahead || !schedules_ || params.direction != Direction::kRead) {
    enqueue(request);
  } else {
    ReadStream& stream = streams_[{params.client, params.object}];
    request.stream = &stream;
    if (!take_read_ahead(request)) enqueue(request);
    stream.run.note(params.offset, params.length);
    // As in nrsd, a deadline counts from a request, so there is nothing to read ahead of one.
    if (params.deadline == 0s) read_ahead(stream, params);
  }
  dispatch();
}

bool ServerModel::take_read_ahead(ServerRequest& request) {
  ReadStream& stream = *request.stream;
  if (stream.ahead.empty()) return false;
  ServerRequest& prefetched = *stream.ahead.front();
  if (prefetched.params.offset != request.params.offset ||
      prefetched.params.length != request.params.length) {
    drop_read_ahead(stream);
    return false;
  }
  stream.ahead.pop_front();
  prefetched.done = std::move(request.done);
  recycle(request);
  if (prefetched.is_fetched) reply(prefetched);
  return true;
}

void ServerModel::drop_read_ahead(ReadStream& stream) {
  for (ServerRequest* request : std::exchange(stream.ahead, {})) {
    request->stream = nullptr;
    if (request->is_fetched || scheduler_.cancel(*request)) recycle(*request);
  }
  stream.run = {};
}

void ServerModel::read_ahead(ReadStream& stream, ClientRequest params) {
  const std::size_t reach =
      std::min(server::queue_depth_for(scheduler_.device(), streams_.size(), Direction::kRead),
               stream.run.horizon() - params.offset - params.length);
  // Refilling half at a time gives the scheduler small pieces to merge.
  if (2 * stream.ahead.size() * params.length > reach) return;
  if (!stream.ahead.empty()) params.offset = stream.ahead.back()->params.offset;
  while (stream.ahead.size() * params.length < reach) {
    params.offset += params.length;
    if (params.offset + params.length > params.object_size) return;
    ServerRequest& request = new_request(params, {});
    request.stream = &stream;
    stream.ahead.push_back(&request);
    enqueue(request);
  }
}

void ServerModel::enqueue(ServerRequest& request) {
  request.object = request.params.object;
  request.offset = request.params.offset;
  request.length = request.params.length;
  request.direction = request.params.direction;
  request.class_id = request.params.class_id;
  request.tenant = request.params.tenant;
  request.service_limit = request.params.deadline;
  request.merge_key = request.stream != nullptr ? request.params.client + 1 : 0;
  if (schedules_) {
    scheduler_.enqueue(request, events_.now());
  } else {
    unscheduled_.push_back(&request);
  }
  longest_queue_ = std::max(longest_queue_, queued());
}

void ServerModel::dispatch() {
  while (state_ == State::kUp && busy_threads_ < setup_.threads) {
    if (!unscheduled_.empty()) {
      serve(*unscheduled_.front());
      unscheduled_.pop_front();
      continue;
    }
    const Decision decision = scheduler_.next(events_.now());
    if (decision.request == nullptr) {
      retry_.set(events_, decision.retry_at, [this] {
        retry_.mark_fired(events_.now());
        dispatch();
      });
      return;
    }
    serve(static_cast<ServerRequest&>(*decision.request));
  }
}

void ServerModel::serve(ServerRequest& first) {
  ++busy_threads_;
  ++dispatched_;
  events_.after(setup_.cpu, [this, &first] {
    std::vector<ByteRange> spans;
    allocator_.map(first.object, first.offset, length_with_merged(first), first.direction, spans);
    disk_.submit(first.number, spans, first.direction);
  });
}

void ServerModel::on_fetched(ServerRequest& first) {
  --busy_threads_;
  if (schedules_) scheduler_.complete(first, events_.now());
  for (Request* each = &first; each != nullptr;) {
    ServerRequest& request = static_cast<ServerRequest&>(*std::exchange(each, each->merged()));
    request.is_fetched = true;
    if (request.done) {
      when_up([this, &request] { reply(request); });
    } else if (request.stream == nullptr) {
      recycle(request);
    }
  }
  dispatch();
}

void ServerModel::reply(ServerRequest& request) {
  Time sent = events_.now();
  if (request.is_fetched && request.incarnation == incarnation_ &&
      request.direction == Direction::kRead) {
    sent = nic_.send_to(*request.params.nic, request.length, sent);
  }
  events_.at(sent + setup_.latency, [this, &request] {
    const Done done = std::exchange(request.done, {});
    const bool succeeded = request.is_fetched && request.incarnation == incarnation_;
    recycle(request);
    done(succeeded);
  });
}

}  // namespace nrs::sim
