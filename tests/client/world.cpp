#include "tests/client/world.hpp"

#include <stdexcept>

namespace nrs::test {
namespace {

using client::Balancer;
using client::FailureKind;

void insist(bool holds, const char* what) {
  if (!holds) throw std::logic_error(what);
}

}  // namespace

World::World(const BalancerConfig& rules, std::vector<FakeServer> its_servers, std::size_t listed,
             std::uint32_t seed, client::QualityCache known)
    : servers(std::move(its_servers)),
      quality_cache(std::move(known)),
      balancer_(rules, kDeadline, seed),
      busy_until_(servers.size()) {
  for (std::size_t server = 0; server < (listed > 0 ? listed : servers.size()); ++server) {
    id_of(server);
  }
  decide();
  while (balancer_.ranking().is_empty() && !open_failed) step();
  idle(200ms);
}

SourceId World::id_of(std::size_t server) {
  if (known_id(server) < server_of_.size()) return known_id(server);
  server_of_.push_back(server);
  return balancer_.add_server();
}

SourceId World::known_id(std::size_t server) const {
  return static_cast<SourceId>(std::ranges::find(server_of_, server) - server_of_.begin());
}

void World::submit(const client::Piece& extents) {
  Read read{now_, extents, {}};
  for (client::Extent& extent : read.extents) {
    extent.range = read.memory.size();
    read.memory.emplace_back(extent.length / kKiB, UINT64_MAX);
  }
  bytes_wanted += client::size_of(extents);
  const client::ReadId id = balancer_.submit(read.extents, now_);
  reads_[id] = std::move(read);
  decide();
}

Duration World::read(std::uint64_t size) {
  submit({{std::exchange(position_, position_ + size), size}});
  finish();
  insist(ended.back().why == Balancer::End::Reason::kDone, "a read has failed");
  return ended.back().took;
}

double World::stream(std::uint64_t size, std::size_t depth, Duration time) {
  const Time began = now_;
  const std::uint64_t first = position_;
  while (now_ < began + time) {
    if (reads_.size() == depth) {
      step();
    } else {
      submit({{std::exchange(position_, position_ + size), size}});
    }
  }
  finish();
  return static_cast<double>(position_ - first) /
         std::chrono::duration<double>(now_ - began).count();
}

void World::finish() {
  while (!reads_.empty()) step();
}

void World::idle(Duration time) {
  bool is_over = false;
  at(now() + time, [&] { is_over = true; });
  while (!is_over) step();
}

void World::at(Duration time, std::function<void()> action) {
  events_.emplace(Time() + time, std::move(action));
}

void World::step() {
  insist(!events_.empty() || wake_ != Time::max(), "nothing will ever happen");
  if (events_.empty() || wake_ < events_.begin()->first) {
    now_ = wake_;
  } else {
    const auto event = events_.extract(events_.begin());
    now_ = std::max(now_, event.key());
    event.mapped()();
  }
  decide();
}

void World::decide() {
  const Balancer::Decisions& decided = balancer_.decide(now_);
  insist(decided.wake > now_, "it would spin");
  wake_ = decided.wake;
  open_failed |= decided.open_failed;
  for (const client::AttemptId id : decided.abandoned) {
    if (attempts_.contains(id)) attempts_.at(id).abandoned = true;
  }
  for (const Balancer::Start& start : decided.starts) send(start);
  for (const Balancer::End& end : decided.ends) end_read(end);
  for (const SourceId id : decided.opens) open(id);
}

void World::end_read(const Balancer::End& end) {
  const Read read = std::move(reads_.extract(end.read).mapped());
  ended.push_back({now_ - read.submitted, end.why});
  for (const auto& [id, attempt] : attempts_) {
    insist(attempt.read != end.read || attempt.abandoned, "a loser may still write");
  }
  if (end.why != Balancer::End::Reason::kDone) return;
  for (const client::Extent& extent : read.extents) {
    std::uint64_t expected = extent.offset / kKiB;
    for (const std::uint64_t cell : read.memory[extent.range]) {
      insist(cell == expected++, "a read has wrong bytes");
    }
  }
}

void World::send(const Balancer::Start& start) {
  const std::size_t server = server_of_[start.source];
  attempts_[start.attempt] = {start.read, server, *start.piece, start.is_race};
  requests.push_back({now(), server, *start.piece, start.is_race});
  bytes_requested += client::size_of(*start.piece);
  if (start.is_race) {
    const auto races = std::ranges::count_if(
        attempts_, [](const auto& each) { return each.second.is_race && !each.second.abandoned; });
    most_races_at_once = std::max(most_races_at_once, static_cast<std::size_t>(races));
  }
  const auto send_now = [this, server, id = start.attempt] {
    ask(
        server, client::size_of(attempts_.at(id).piece),
        [this, id](bool arrived) { answer(id, arrived); }, now_ + kSilenceLimit);
  };
  if (!servers[server].deferring) {
    send_now();
    return;
  }
  at(now() + servers[server].round_trip, [this, id = start.attempt] { balancer_.deferred(id); });
  at(now() + 3s, send_now);
}

// `done` gets whether a reply came.
void World::ask(std::size_t server, std::uint64_t bytes, const std::function<void(bool)>& done,
                Time give_up) {
  const std::chrono::duration<double> sending(static_cast<double>(bytes) / servers[server].rate);
  busy_until_[server] = std::max(busy_until_[server], now_) + std::chrono::round<Duration>(sending);
  const Time arrival = busy_until_[server] + servers[server].round_trip;
  events_.emplace(arrival, [=, this] {
    if (servers[server].dead || (servers[server].frozen && now_ >= give_up)) {
      done(false);
    } else if (servers[server].frozen) {
      at(now() + 200ms, [=, this] { ask(server, 0, done, give_up); });
    } else {
      done(true);
    }
  });
}

void World::answer(client::AttemptId id, bool arrived) {
  const Attempt attempt = std::move(attempts_.extract(id).mapped());
  const FakeServer& server = servers[attempt.server];
  const bool is_right = arrived && !server.failing && server.bad_offset != attempt.piece[0].offset;
  if (!attempt.abandoned && !attempt.is_race) write(attempt, is_right);
  if (!is_right) {
    if (balancer_.failed(id, now_)) ++disablings;
  } else if (balancer_.succeeded(id, now_) && attempt.is_race) {
    write(attempt, true);
  }
}

void World::write(const Attempt& attempt, bool right) {
  Read& read = reads_.at(attempt.read);
  for (const client::Extent& extent : attempt.piece) {
    const std::uint64_t first = read.extents[extent.range].offset / kKiB;
    for (auto cell = extent.offset / kKiB; cell < (extent.offset + extent.length) / kKiB; ++cell) {
      read.memory[extent.range].at(cell - first) = right ? cell : UINT64_MAX;
    }
  }
}

void World::open(SourceId id) {
  const std::size_t server = server_of_[id];
  std::vector<std::size_t> tried;
  for (SourceId other = 0; other < server_of_.size(); ++other) {
    if (other != id && balancer_.discovery().is_tried(other)) tried.push_back(server_of_[other]);
  }
  opens.push_back({now(), server, tried});
  const auto on_reply = [=, this](bool arrived) {
    const std::vector<std::size_t>& members = servers[server].members;
    const auto next = std::ranges::find_if(
        members, [&](std::size_t member) { return std::ranges::count(tried, member) == 0; });
    if (arrived && members.empty()) {
      balancer_.opened(id, quality_cache.of(std::to_string(server)), now_);
    } else if (!arrived || next == members.end()) {
      balancer_.open_failed(id, arrived ? FailureKind::kNotFound : FailureKind::kTransient, now_);
    } else if (const SourceId target = id_of(*next); balancer_.referred(id, target, now_)) {
      at(now(), [=, this] { open(target); });
    }
  };
  ask(server, 0, on_reply, now_ + kSilenceLimit);
}

std::vector<std::size_t> World::servers_of(const std::vector<SourceId>& ids) const {
  std::vector<std::size_t> result;
  result.reserve(ids.size());
  for (const SourceId id : ids) result.push_back(server_of_[id]);
  std::ranges::sort(result);
  return result;
}

std::vector<std::size_t> World::active() const { return servers_of(balancer_.ranking().active()); }
std::vector<std::size_t> World::inactive() const {
  return servers_of(balancer_.ranking().inactive());
}
Duration World::quality(std::size_t server) const {
  return balancer_.ranking().quality(known_id(server));
}
Duration World::rank(std::size_t server) const {
  return balancer_.ranking().rank(known_id(server));
}

Balancer::Counts World::counts(std::size_t server) const {
  return known_id(server) < server_of_.size() ? balancer_.counts(known_id(server))
                                              : Balancer::Counts();
}

Duration World::longest_read() const { return std::ranges::max(ended, {}, &Ended::took).took; }

std::size_t World::failed_reads() const {
  return ended.size() - static_cast<std::size_t>(
                            std::ranges::count(ended, Balancer::End::Reason::kDone, &Ended::why));
}

}  // namespace nrs::test
