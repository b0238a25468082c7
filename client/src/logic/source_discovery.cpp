#include "client/src/logic/source_discovery.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

namespace nrs::client {
namespace {

constexpr Time kAtOnce = Time::min();
constexpr Time kNever = Time::max();
// Any pause has reached its limit by then.
constexpr int kManyFailures = 10;
// How long the server that a redirector has named may take, before another is asked for.
constexpr Duration kOpenPatience = 1s;
constexpr Duration kLongestPauseIfAway = 1s;

// The pause after the first, second, third... failure in a row.
Duration back_off(Duration first, double growth, int failures) {
  const double factor = std::pow(growth, failures - 1);
  return std::min(scaled(first, factor), Rules::kSearchPause);
}

Duration retry_pause(int failures) { return back_off(100ms, 4, failures); }

}  // namespace

SourceId Finder::add() {
  servers_.emplace_back();
  return servers_.size() - 1;
}

void Finder::opened(SourceId source, Time now) {
  if (!first_opened_) first_opened_ = now;
  Server& server = servers_[source];
  server.opening = false;
  server.role = Role::kOpen;
  if (server.referrer && server.failures == 0) servers_[*server.referrer].failures = 0;
}

bool Finder::referred(SourceId redirector, SourceId target, Time now) {
  Server& from = servers_[redirector];
  Server& to = servers_[target];
  from.opening = from.is_question_outdated = false;
  to.is_question_outdated = to.opening && to.role == Role::kRedirector && &to != &from;
  from.role = Role::kRedirector;
  const bool is_free = !to.opening && to.role != Role::kOpen && to.role != Role::kRefused;
  // A redirector that offers nothing new must not be asked for ever.
  if (!is_free || to.failures > 0) from.note_failure(Fault::kSentOn, now);
  if (!is_free) return false;
  to.opening = true;
  to.referrer = redirector;
  last_referral_ = now;
  return true;
}

void Finder::failed(SourceId id, Fault fault, Time now) {
  Server& server = servers_[id];
  server.opening = false;
  if (std::exchange(server.is_question_outdated, false) && fault == Fault::kNotFound) return;
  if (server.role != Role::kRedirector) {
    server.role = fault == Fault::kLasting ? Role::kRefused : Role::kDisabled;
  }
  server.note_failure(fault, now);
}

void Finder::Server::note_failure(Fault why, Time now) {
  failures = std::min(failures + 1, kManyFailures);
  fault = why;
  failed = now;
}

void Finder::served(SourceId source) {
  servers_[source].failures = 0;
  in_emergency_ = false;
}

void Finder::look_further(Time now, double pace) {
  looking_further_ |= now >= last_search_ + scaled(Rules::kSearchPause, pace);
}

Time Finder::decide(Need need, Time now, double pace, std::vector<SourceId>& opens) {
  if (need == Need::kAny && !std::exchange(in_emergency_, true)) begin_emergency(now);
  Time wake = kNever;
  for (SourceId id = 0; id < servers_.size(); ++id) {
    Server& server = servers_[id];
    const Time time = due(server, need, pace);
    if (time > now) {
      wake = std::min(wake, time);
      continue;
    }
    server.opening = true;
    opens.push_back(id);
    if (server.leads_further()) last_search_ = now;
    looking_further_ = false;
  }
  looking_further_ = false;
  return wake;
}

// What failed while others could serve gets its tries anew.
void Finder::begin_emergency(Time now) {
  for (Server& server : servers_) {
    const bool is_paused = rules_.retries == 0 && server.fault == Fault::kNotFound &&
                           now < server.failed + Rules::kSearchPause;
    server.failures = server.leads_further() && !is_paused ? 0 : std::min(server.failures, 1);
  }
}

Time Finder::due(const Server& server, Need need, double pace) const {
  if (server.opening || server.role == Role::kOpen || server.role == Role::kRefused) return kNever;
  if (rules_.opens_listed_at_once) {
    if (server.role == Role::kUntried) return kAtOnce;
  } else if (is_opening()) {
    return kNever;
  }
  if (need == Need::kAny) {
    if (server.failures == 0) return is_opening() ? last_referral_ + kOpenPatience : kAtOnce;
    if (server.fault == Fault::kAway) {
      return server.failed + std::min(retry_pause(server.failures), kLongestPauseIfAway);
    }
    // A first open that fails is reported without delay.
    const bool may_retry = first_opened_ && server.failures <= rules_.retries;
    return may_retry ? server.failed + retry_pause(server.failures) : kNever;
  }
  if (!server.leads_further()) {
    return need == Need::kAnother && rules_.retries > 0 ? rested(server, pace) : kNever;
  }
  if (need == Need::kNone) return looking_further_ ? rested(server, pace) : kNever;
  return std::max({*first_opened_ + scaled(Rules::kGrace, pace),
                   last_search_ + scaled(Rules::kSearchInterval, pace), rested(server, pace)});
}

Time Finder::rested(const Server& server, double pace) {
  if (server.failures == 0) return kAtOnce;
  if (server.fault != Fault::kNotFound) return server.failed + retry_pause(server.failures);
  return server.failed + back_off(scaled(Rules::kSearchPause, pace), 2, server.failures);
}

bool Finder::is_opening() const { return std::ranges::any_of(servers_, &Server::opening); }

bool Finder::gives_up() {
  const auto is_due = [this](const Server& server) { return due(server, Need::kAny, 1) != kNever; };
  if (is_opening() || std::ranges::any_of(servers_, is_due)) return false;
  in_emergency_ = false;
  return true;
}

bool Finder::is_tried(SourceId id) const {
  const Server& server = servers_[id];
  if (server.role != Role::kOpen && server.fault == Fault::kSentOn) return false;
  if (server.role == Role::kRedirector) return server.referrer && server.failures > 0;
  return server.role != Role::kUntried || server.opening;
}

bool Finder::can_search(Time now, double pace) const {
  return std::ranges::any_of(servers_, [&](const Server& server) {
    return server.leads_further() && rested(server, pace) <= now;
  });
}

}  // namespace nrs::client
