#include "tools/sim/server_model.hpp"

namespace nrs::sim {
namespace {

PolicyConfig policy_of(const Setup& setup) {
  return setup.servers.policy.name == "none" ? PolicyConfig() : setup.policy();
}

std::uint64_t length_with_merged(const Request& first) {
  std::uint64_t length = 0;
  for (const Request* each = &first; each != nullptr; each = each->merged()) length += each->length;
  return length;
}

}  // namespace

Server::Server(const Setup& setup, Events& events)
    : setup_(setup.servers),
      events_(events),
      nic_(setup_.nic),
      schedules_(setup_.policy.name != "none"),
      scheduler_(policy_of(setup),
                 setup_.learns ? std::nullopt : std::optional(setup.device.profile)),
      device_(setup.device, events, [this](std::size_t job) { on_fetched(jobs_[job]); }) {}

Server::Job& Server::new_job(const Order& order, Done done) {
  if (spare_jobs_.empty()) {
    spare_jobs_.push_back(&jobs_.emplace_back());
    jobs_.back().number = jobs_.size() - 1;
  }
  Job& job = *spare_jobs_.back();
  spare_jobs_.pop_back();
  job.order = order;
  job.done = std::move(done);
  job.stream = nullptr;
  job.life = life_;
  job.is_fetched = false;
  return job;
}

void Server::recycle(Job& job) { spare_jobs_.push_back(&job); }

void Server::send(const Order& order, Time departure, Done done) {
  Job& job = new_job(order, std::move(done));
  const auto deliver = [this, &job] { when_up([this, &job] { arrive(job); }); };
  if (order.direction == Direction::kRead) {
    events_.at(departure + setup_.latency, deliver);
    return;
  }
  events_.at(departure, [this, &job, deliver] {
    events_.at(job.order.nic->send_to(nic_, job.order.length, events_.now()) + setup_.latency,
               deliver);
  });
}

void Server::call(Duration work, Done done) {
  events_.after(setup_.latency + work, [this, done = std::move(done)] {
    when_up([this, done] {
      events_.after(setup_.latency, [done, is_up = state_ == State::kUp] { done(is_up); });
    });
  });
}

void Server::when_up(Events::Action action) {
  if (state_ == State::kFrozen) {
    frozen_.push_back(std::move(action));
  } else {
    action();
  }
}

void Server::set_state(State state) {
  state_ = state;
  if (state == State::kDead) {
    ++life_;
    for (auto& [key, stream] : streams_) drop_read_ahead(stream);
    while (Request* oldest = scheduler_.cancel_oldest()) reply(static_cast<Job&>(*oldest));
    for (Job* job : std::exchange(unscheduled_, {})) reply(*job);
  }
  if (state == State::kFrozen) return;
  for (const Events::Action& action : std::exchange(frozen_, {})) action();
  dispatch();
}

void Server::slow_down(const Wire::SlowSpell& spell) {
  nic_.in.slow_spells.push_back(spell);
  nic_.out.slow_spells.push_back(spell);
}

server::LoadMeter::Queue Server::queue() const {
  return {busy_threads_ > 0 ? queued() : 0, dispatched_, expected_wait()};
}

void Server::arrive(Job& job) {
  if (state_ == State::kDead || job.life != life_) {
    reply(job);
    return;
  }
  ++requests_;
  const Order order = job.order;
  if (!setup_.reads_ahead || !schedules_ || order.direction != Direction::kRead) {
    enqueue(job);
  } else {
    Stream& stream = streams_[{order.client, order.object}];
    job.stream = &stream;
    if (!take_read_ahead(job)) enqueue(job);
    stream.run.note(order.offset, order.length);
    // As in nrsd, a deadline counts from a request, so there is nothing to read ahead of one.
    if (order.deadline == 0s) read_ahead(stream, order);
  }
  dispatch();
}

bool Server::take_read_ahead(Job& job) {
  Stream& stream = *job.stream;
  if (stream.ahead.empty()) return false;
  Job& foreseen = *stream.ahead.front();
  if (foreseen.order.offset != job.order.offset || foreseen.order.length != job.order.length) {
    drop_read_ahead(stream);
    return false;
  }
  stream.ahead.pop_front();
  foreseen.done = std::move(job.done);
  recycle(job);
  if (foreseen.is_fetched) reply(foreseen);
  return true;
}

void Server::drop_read_ahead(Stream& stream) {
  for (Job* job : std::exchange(stream.ahead, {})) {
    job->stream = nullptr;
    if (job->is_fetched || scheduler_.cancel(*job)) recycle(*job);
  }
  stream.run = {};
}

void Server::read_ahead(Stream& stream, Order order) {
  const std::size_t reach =
      std::min(server::reach_of(scheduler_.device(), streams_.size(), Direction::kRead),
               stream.run.horizon() - order.offset - order.length);
  // Refilling half at a time gives the scheduler small pieces to merge.
  if (2 * stream.ahead.size() * order.length > reach) return;
  if (!stream.ahead.empty()) order.offset = stream.ahead.back()->order.offset;
  while (stream.ahead.size() * order.length < reach) {
    order.offset += order.length;
    if (order.offset + order.length > order.object_size) return;
    Job& job = new_job(order, {});
    job.stream = &stream;
    stream.ahead.push_back(&job);
    enqueue(job);
  }
}

void Server::enqueue(Job& job) {
  job.object = job.order.object;
  job.offset = job.order.offset;
  job.length = job.order.length;
  job.direction = job.order.direction;
  job.class_id = job.order.class_id;
  job.tenant = job.order.tenant;
  job.service_limit = job.order.deadline;
  job.merge_key = job.stream != nullptr ? job.order.client + 1 : 0;
  if (schedules_) {
    scheduler_.enqueue(job, events_.now());
  } else {
    unscheduled_.push_back(&job);
  }
  longest_queue_ = std::max(longest_queue_, queued());
}

void Server::dispatch() {
  while (state_ == State::kUp && busy_threads_ < setup_.threads) {
    if (!unscheduled_.empty()) {
      serve(*unscheduled_.front());
      unscheduled_.pop_front();
      continue;
    }
    const Decision decision = scheduler_.next(events_.now());
    if (decision.request == nullptr) {
      retry_.set(events_, decision.retry_at, [this] {
        retry_.rung(events_.now());
        dispatch();
      });
      return;
    }
    serve(static_cast<Job&>(*decision.request));
  }
}

void Server::serve(Job& first) {
  ++busy_threads_;
  ++dispatched_;
  events_.after(setup_.cpu, [this, &first] {
    std::vector<Span> spans;
    allocator_.map(first.object, first.offset, length_with_merged(first), first.direction, spans);
    device_.submit(first.number, spans, first.direction);
  });
}

void Server::on_fetched(Job& first) {
  --busy_threads_;
  if (schedules_) scheduler_.complete(first, events_.now());
  for (Request* each = &first; each != nullptr;) {
    Job& job = static_cast<Job&>(*std::exchange(each, each->merged()));
    job.is_fetched = true;
    if (job.done) {
      when_up([this, &job] { reply(job); });
    } else if (job.stream == nullptr) {
      recycle(job);
    }
  }
  dispatch();
}

void Server::reply(Job& job) {
  Time sent = events_.now();
  if (job.is_fetched && job.life == life_ && job.direction == Direction::kRead) {
    sent = nic_.send_to(*job.order.nic, job.length, sent);
  }
  events_.at(sent + setup_.latency, [this, &job] {
    const Done done = std::exchange(job.done, {});
    const bool succeeded = job.is_fetched && job.life == life_;
    recycle(job);
    done(succeeded);
  });
}

}  // namespace nrs::sim
