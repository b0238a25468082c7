#include "tools/sim/striped_client.hpp"

namespace nrs::sim {

StripedClient::StripedClient(Site& site, const Identity& identity)
    : site_(site),
      group_(site.setup.groups[identity.group]),
      identity_(identity),
      file_(identity.in_run - (group_.shares_file ? identity.in_group : 0)),
      nic_(group_.nic),
      cursor_(group_, site.setup.duration.has_value()),
      in_flight_(group_.stripe_count) {}

// Files take the servers in turn.
Server& StripedClient::server_of(std::size_t stripe) const {
  return site_.servers[(file_ * group_.stripe_count + stripe) % site_.servers.size()];
}

void StripedClient::begin(Direction direction, std::function<void()> on_finished) {
  direction_ = direction;
  on_finished_ = std::move(on_finished);
  cursor_.rewind();
  issue();
}

void StripedClient::issue() {
  const std::uint64_t own_size = group_.size_for_each();
  const std::uint64_t row = group_.stripe_size * group_.stripe_count;
  const std::uint64_t file_size = own_size * (group_.shares_file ? group_.count : 1);
  while (rest_.length > 0 || cursor_.has_more()) {
    if (rest_.length == 0) {
      rest_ = cursor_.next(site_.random);
      if (group_.shares_file) rest_.address += identity_.in_group * own_size;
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
    calls_[slot] = {.order = {direction_, file_, rest_.address / row * group_.stripe_size + within,
                              static_cast<std::uint32_t>(length), file_size / group_.stripe_count,
                              static_cast<std::uint16_t>(identity_.group), group_.deadline,
                              identity_.in_run, &nic_, group_.tenant},
                    .stripe = stripe,
                    .issued = std::max(site_.events.now(), next_departure_),
                    .use = calls_[slot].use};
    rest_ = {rest_.address + length, rest_.length - length};
    send(slot);
  }
  if (free_slots_.size() == calls_.size()) std::exchange(on_finished_, {})();
}

void StripedClient::send(std::uint32_t slot) {
  Call& call = calls_[slot];
  const Time departure = std::max(site_.events.now(), next_departure_);
  next_departure_ = departure + group_.gap;
  call.is_lost = false;
  call.due = departure + group_.timeout;
  watch(call.due);
  server_of(call.stripe).send(call.order, departure, [this, slot, use = call.use](bool succeeded) {
    if (calls_[slot].use == use) on_reply(slot, succeeded);
  });
}

// Nothing tells the client that a request has died with its server.
void StripedClient::on_reply(std::uint32_t slot, bool succeeded) {
  Call& call = calls_[slot];
  call.is_lost = !succeeded;
  if (!succeeded) return;
  site_.count(identity_.group, direction_, call.order.length, call.issued);
  end_call(slot);
}

void StripedClient::watch(Time due) {
  alarm_.set(site_.events, due, [this] {
    alarm_.rung(site_.events.now());
    Time next = Time::max();
    for (std::uint32_t slot = 0; slot < calls_.size(); ++slot) {
      if (calls_[slot].due <= site_.events.now()) on_overdue(slot);
      next = std::min(next, calls_[slot].due);
    }
    watch(next);
  });
}

void StripedClient::on_overdue(std::uint32_t slot) {
  Call& call = calls_[slot];
  const Server& server = server_of(call.stripe);
  const std::optional<unsigned>& allowed = site_.setup.servers.early_replies;
  const bool is_known = server.state() == Server::State::kUp && !call.is_lost;
  // An early reply, sent just in time, gives the request as long as the server expects to need.
  const bool may_wait = site_.events.now() < call.issued + kLongestWait;
  if (is_known && may_wait && (!allowed || call.extensions++ < *allowed)) {
    call.due = site_.events.now() + std::max<Duration>(server.expected_wait(), 1s);
    return;
  }
  call.has_timed_out = true;
  if (!is_known && call.resends++ == kMaxResends) {
    ++site_.tally.groups[identity_.group].failed;
    end_call(slot);
  } else if (call.is_lost) {
    send(slot);
  } else {
    // The server knows the copy for a request that it holds, and drops it.
    call.due = site_.events.now() + group_.timeout;
  }
}

void StripedClient::count_outcome(const Call& call) {
  if (!site_.is_measuring()) return;
  GroupTally& tally = site_.tally.groups[identity_.group];
  ++tally.requests;
  tally.timed_out += call.has_timed_out ? 1 : 0;
}

void StripedClient::settle() {
  for (const Call& call : calls_) {
    if (call.due == Time::max()) continue;
    count_outcome(call);
    site_.count_waiting(identity_.group, call.issued);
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
