#include "server/src/cluster/pending_lookups.hpp"

namespace nrs::server {

PendingLookups::Held::Held(PendingLookups& lookups, HeldQueries& owner, RouteQuery query,
                           Answer answer)
    : lookups_(lookups), owner_(owner), query_(std::move(query)), answer_(std::move(answer)) {
  ++lookups_.held_count_;
}

RouteDecision PendingLookups::decide(RouteQuery& query) {
  RouteDecision decision = pool_.decide(query, io::Clock::now());
  if (decision.ask != 0) {
    const std::uint8_t modifier = decision.asks_again ? cms::kStateRefresh : 0;
    const cms::Message question = cms::with_path(cms::Code::kState, modifier, query.path);
    for_each_slot(decision.ask, [&](Slot slot) { links_[slot]->send(question); });
  }
  return decision;
}

void PendingLookups::stage(const std::string& path, HeldQueries& owner,
                           const std::function<void()>& done) {
  route({RouteQuery::Kind::kHolders, path, io::Clock::now()}, owner,
        [this, done](const RouteQuery& query, const RouteDecision& decision) {
          const bool is_missing =
              decision.kind == RouteDecision::Kind::kFound && decision.members == 0;
          if (const auto slot = is_missing ? pool_.stager_of(query.path) : std::nullopt) {
            links_[*slot]->send(cms::stage(query.path));
          }
          done();
        });
}

void PendingLookups::hold(RouteQuery query, Time until, HeldQueries& owner, Answer answer) {
  Held& held = owner.emplace_front(*this, owner, std::move(query), std::move(answer));
  held.place_ = owner.begin();
  held_.insert(held);
  loop_.arm(held.due_, until);
}

void PendingLookups::review(Held& held) {
  const RouteDecision decision = decide(held.query_);
  if (decision.kind == RouteDecision::Kind::kHold) {
    loop_.arm(held.due_, decision.until);
  } else {
    finish(held, decision);
  }
}

void PendingLookups::finish(Held& held, const RouteDecision& decision) {
  HeldQueries finished;
  finished.splice(finished.end(), held.owner_, held.place_);
  held.answer_(held.query_, decision);
}

void PendingLookups::dismiss(HeldQueries& queries) {
  while (!queries.empty()) finish(queries.back(), {.kind = RouteDecision::Kind::kBusy});
}

// They wait for the end of the turn, so that answers which came together all count.
void PendingLookups::on_path_changed(const std::string& path) {
  const auto [begin, end] = held_.equal_range(path);
  for (auto held = begin; held != end; ++held) loop_.defer(held->review_);
}

void PendingLookups::on_members_changed() {
  for (Held& held : held_) loop_.defer(held.review_);
}

}  // namespace nrs::server
