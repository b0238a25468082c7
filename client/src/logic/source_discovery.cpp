#include "client/src/logic/source_discovery.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace nrs::client {
namespace {

constexpr Time kAtOnce = Time::min();
constexpr Time kNever = Time::max();
// Any pause has reached its limit by then.
constexpr int kMaxCountedFailures = 10;
// How long the server that a redirector has named may take, before another is asked for.
constexpr Duration kReferralTimeout = 1s;
constexpr Duration kMaxRestartPause = 1s;

// The pause after the first, second, third... failure in a row.
Duration back_off(Duration first, double growth, int failures) {
  const double factor = std::pow(growth, failures - 1);
  return std::min(scaled(first, factor), BalancerConfig::kSearchPause);
}

Duration retry_pause(int failures) { return back_off(100ms, 4, failures); }

}  // namespace

SourceId SourceDiscovery::add() {
  servers_.emplace_back();
  return servers_.size() - 1;
}

void SourceDiscovery::opened(SourceId source, Time now) {
  if (!first_opened_) first_opened_ = now;
  Candidate& server = servers_[source];
  server.is_open_pending = false;
  server.state = State::kOpen;
  if (server.referrer && server.failures == 0) servers_[*server.referrer].failures = 0;
}

bool SourceDiscovery::referred(SourceId redirector, SourceId target, Time now) {
  Candidate& from = servers_[redirector];
  Candidate& to = servers_[target];
  from.is_open_pending = from.has_stale_tried_list = false;
  to.has_stale_tried_list = to.is_open_pending && to.state == State::kRedirector && &to != &from;
  from.state = State::kRedirector;
  const bool is_free =
      !to.is_open_pending && to.state != State::kOpen && to.state != State::kRefused;
  // A redirector that offers nothing new must not be asked for ever.
  if (!is_free || to.failures > 0) from.note_failure(FailureKind::kRedirected, now);
  if (!is_free) return false;
  to.is_open_pending = true;
  to.referrer = redirector;
  last_referral_ = now;
  return true;
}

void SourceDiscovery::failed(SourceId id, FailureKind kind, Time now) {
  Candidate& server = servers_[id];
  server.is_open_pending = false;
  if (std::exchange(server.has_stale_tried_list, false) && kind == FailureKind::kNotFound) return;
  if (server.state != State::kRedirector) {
    server.state = kind == FailureKind::kPermanent ? State::kRefused : State::kDisabled;
  }
  server.note_failure(kind, now);
}

void SourceDiscovery::Candidate::note_failure(FailureKind why, Time now) {
  failures = std::min(failures + 1, kMaxCountedFailures);
  last_failure = why;
  failed = now;
}

void SourceDiscovery::record_success(SourceId source) {
  servers_[source].failures = 0;
  has_no_source_ = false;
}

void SourceDiscovery::request_extra_source(Time now, double time_scale) {
  wants_extra_source_ |= now >= last_search_ + scaled(BalancerConfig::kSearchPause, time_scale);
}

Time SourceDiscovery::decide(Demand demand, Time now, double time_scale,
                             std::vector<SourceId>& opens) {
  if (demand == Demand::kAny && !std::exchange(has_no_source_, true)) reset_retries(now);
  Time wake = kNever;
  for (SourceId id = 0; id < servers_.size(); ++id) {
    Candidate& server = servers_[id];
    const Time time = next_open_time(server, demand, time_scale);
    if (time > now) {
      wake = std::min(wake, time);
      continue;
    }
    server.is_open_pending = true;
    opens.push_back(id);
    if (server.may_find_sources()) last_search_ = now;
    wants_extra_source_ = false;
  }
  wants_extra_source_ = false;
  return wake;
}

// When the last source is lost, servers that failed earlier get their retries again.
void SourceDiscovery::reset_retries(Time now) {
  for (Candidate& server : servers_) {
    const bool is_paused = config_.retries == 0 && server.last_failure == FailureKind::kNotFound &&
                           now < server.failed + BalancerConfig::kSearchPause;
    server.failures = server.may_find_sources() && !is_paused ? 0 : std::min(server.failures, 1);
  }
}

Time SourceDiscovery::next_open_time(const Candidate& server, Demand demand,
                                     double time_scale) const {
  if (server.is_open_pending || server.state == State::kOpen || server.state == State::kRefused) {
    return kNever;
  }
  if (config_.opens_listed_at_once) {
    if (server.state == State::kUntried) return kAtOnce;
  } else if (is_opening()) {
    return kNever;
  }
  if (demand == Demand::kAny) {
    if (server.failures == 0) return is_opening() ? last_referral_ + kReferralTimeout : kAtOnce;
    if (server.last_failure == FailureKind::kRestarting) {
      return server.failed + std::min(retry_pause(server.failures), kMaxRestartPause);
    }
    // A first open that fails is reported without delay.
    const bool may_retry = first_opened_ && server.failures <= config_.retries;
    return may_retry ? server.failed + retry_pause(server.failures) : kNever;
  }
  if (!server.may_find_sources()) {
    return demand == Demand::kAnother && config_.retries > 0 ? retry_time(server, time_scale)
                                                             : kNever;
  }
  if (demand == Demand::kNone) return wants_extra_source_ ? retry_time(server, time_scale) : kNever;
  return std::max({*first_opened_ + scaled(BalancerConfig::kGrace, time_scale),
                   last_search_ + scaled(BalancerConfig::kSearchInterval, time_scale),
                   retry_time(server, time_scale)});
}

Time SourceDiscovery::retry_time(const Candidate& server, double time_scale) {
  if (server.failures == 0) return kAtOnce;
  if (server.last_failure != FailureKind::kNotFound) {
    return server.failed + retry_pause(server.failures);
  }
  return server.failed +
         back_off(scaled(BalancerConfig::kSearchPause, time_scale), 2, server.failures);
}

bool SourceDiscovery::is_opening() const {
  return std::ranges::any_of(servers_, &Candidate::is_open_pending);
}

bool SourceDiscovery::check_exhausted() {
  const auto is_due = [this](const Candidate& server) {
    return next_open_time(server, Demand::kAny, 1) != kNever;
  };
  if (is_opening() || std::ranges::any_of(servers_, is_due)) return false;
  has_no_source_ = false;
  return true;
}

bool SourceDiscovery::is_tried(SourceId id) const {
  const Candidate& server = servers_[id];
  if (server.state != State::kOpen && server.last_failure == FailureKind::kRedirected) return false;
  if (server.state == State::kRedirector) return server.referrer && server.failures > 0;
  return server.state != State::kUntried || server.is_open_pending;
}

bool SourceDiscovery::can_search(Time now, double time_scale) const {
  return std::ranges::any_of(servers_, [&](const Candidate& server) {
    return server.may_find_sources() && retry_time(server, time_scale) <= now;
  });
}

}  // namespace nrs::client
