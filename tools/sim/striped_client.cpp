#include "tools/sim/striped_client.hpp"

namespace nrs::sim {

StripedClient::StripedClient(ClusterModel& cluster, const ClientId& id)
    : ClientModel(cluster, id), in_flight_(group_.stripe_count) {}

// Files take the servers in turn.
ServerModel& StripedClient::server_of(std::size_t stripe) const {
  return cluster_.servers[(file_ * group_.stripe_count + stripe) % cluster_.servers.size()];
}

void StripedClient::begin(Direction direction, std::function<void()> on_finished) {
  direction_ = direction;
  on_finished_ = std::move(on_finished);
  offsets_.rewind();
  issue();
}

void StripedClient::issue() {
  const std::uint64_t own_size = group_.size_for_each();
  const std::uint64_t row = group_.stripe_size * group_.stripe_count;
  const std::uint64_t file_size = own_size * (group_.shares_file ? group_.count : 1);
  while (rest_.length > 0 || offsets_.has_more()) {
    if (rest_.length == 0) {
      rest_ = offsets_.next(cluster_.random);
      if (group_.shares_file) rest_.address += id_.in_group * own_size;
    }
    const std::size_t stripe = rest_.address % row / group_.stripe_size;
    if (in_flight_[stripe] == group_.depth) return;
    ++in_flight_[stripe];
    const std::uint64_t within = rest_.address % group_.stripe_size;
    const std::uint64_t length = group_.stripe_count > 1
                                     ? std::min(rest_.length, group_.stripe_size - within)
                                     : rest_.length;
    if (free_slots_.empty()) {
      free_slots_.push_back(static_cast<std::uint32_t>(calls_.size()));
      calls_.emplace_back();
    }
    const std::uint32_t slot = free_slots_.back();
    free_slots_.pop_back();
    const ByteRange range{rest_.address / row * group_.stripe_size + within, length};
    calls_[slot] = {.params = make_request(direction_, range, file_size / group_.stripe_count),
                    .stripe = stripe,
                    .issued = std::max(cluster_.events.now(), next_departure_),
                    .use = calls_[slot].use};
    rest_ = {rest_.address + length, rest_.length - length};
    send(slot);
  }
  if (free_slots_.size() == calls_.size()) std::exchange(on_finished_, {})();
}

void StripedClient::send(std::uint32_t slot) {
  Call& call = calls_[slot];
  const Time departure = std::max(cluster_.events.now(), next_departure_);
  next_departure_ = departure + group_.gap;
  call.is_lost = false;
  call.due = departure + group_.timeout;
  arm_timeout(call.due);
  server_of(call.stripe).send(call.params, departure, [this, slot, use = call.use](bool succeeded) {
    if (calls_[slot].use == use) on_reply(slot, succeeded);
  });
}

// Nothing tells the client that a request has died with its server.
void StripedClient::on_reply(std::uint32_t slot, bool succeeded) {
  Call& call = calls_[slot];
  call.is_lost = !succeeded;
  if (!succeeded) return;
  cluster_.count(id_.group, direction_, call.params.length, call.issued);
  end_call(slot);
}

void StripedClient::arm_timeout(Time due) {
  timer_.set(cluster_.events, due, [this] {
    timer_.mark_fired(cluster_.events.now());
    Time next = Time::max();
    for (std::uint32_t slot = 0; slot < calls_.size(); ++slot) {
      if (calls_[slot].due <= cluster_.events.now()) on_overdue(slot);
      next = std::min(next, calls_[slot].due);
    }
    arm_timeout(next);
  });
}

void StripedClient::on_overdue(std::uint32_t slot) {
  Call& call = calls_[slot];
  const ServerModel& server = server_of(call.stripe);
  const std::optional<unsigned>& allowed = cluster_.setup.servers.early_replies;
  const bool is_known = server.state() == ServerModel::State::kUp && !call.is_lost;
  // An early reply, sent just in time, gives the request as long as the server expects to need.
  const bool may_wait = cluster_.events.now() < call.issued + kLongestWait;
  if (is_known && may_wait && (!allowed || call.extensions++ < *allowed)) {
    call.due = cluster_.events.now() + std::max<Duration>(server.expected_wait(), 1s);
    return;
  }
  call.has_timed_out = true;
  if (!is_known && call.resends++ == kMaxResends) {
    ++cluster_.stats.groups[id_.group].failed;
    end_call(slot);
  } else if (call.is_lost) {
    send(slot);
  } else {
    // The server knows the copy for a request that it holds, and drops it.
    call.due = cluster_.events.now() + group_.timeout;
  }
}

void StripedClient::count_outcome(const Call& call) {
  if (!cluster_.is_measuring()) return;
  GroupStats& stats = cluster_.stats.groups[id_.group];
  ++stats.requests;
  stats.timed_out += call.has_timed_out ? 1 : 0;
}

void StripedClient::record_unfinished() {
  for (const Call& call : calls_) {
    if (call.due == Time::max()) continue;
    count_outcome(call);
    cluster_.count_waiting(id_.group, call.issued);
  }
}

void StripedClient::end_call(std::uint32_t slot) {
  Call& call = calls_[slot];
  count_outcome(call);
  call.due = Time::max();
  ++call.use;
  --in_flight_[call.stripe];
  free_slots_.push_back(slot);
  issue();
}

}  // namespace nrs::sim
