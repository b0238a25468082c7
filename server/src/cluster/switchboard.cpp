#include "server/src/cluster/switchboard.hpp"

namespace nrs::server {

Switchboard::Held::Held(Switchboard& board, HeldQueries& owner, Query query, Answer answer)
    : board_(board), owner_(owner), query_(std::move(query)), answer_(std::move(answer)) {
  ++board_.held_count_;
}

Verdict Switchboard::decide(Query& query) {
  Verdict verdict = pool_.decide(query, io::Clock::now());
  if (verdict.ask != 0) {
    const std::uint8_t modifier = verdict.asks_again ? cms::kStateRefresh : 0;
    const cms::Message question = cms::with_path(cms::Code::kState, modifier, query.path);
    for_each_slot(verdict.ask, [&](Slot slot) { links_[slot]->send(question); });
  }
  return verdict;
}

void Switchboard::stage(const std::string& path, HeldQueries& owner,
                        const std::function<void()>& done) {
  route({Query::Kind::kHolders, path, io::Clock::now()}, owner,
        [this, done](const Query& query, const Verdict& verdict) {
          const bool is_missing = verdict.kind == Verdict::Kind::kFound && verdict.members == 0;
          if (const auto slot = is_missing ? pool_.stager_of(query.path) : std::nullopt) {
            links_[*slot]->send(cms::stage(query.path));
          }
          done();
        });
}

void Switchboard::hold(Query query, Time until, HeldQueries& owner, Answer answer) {
  Held& held = owner.emplace_front(*this, owner, std::move(query), std::move(answer));
  held.place_ = owner.begin();
  held_.insert(held);
  loop_.arm(held.due_, until);
}

void Switchboard::review(Held& held) {
  const Verdict verdict = decide(held.query_);
  if (verdict.kind == Verdict::Kind::kHold) {
    loop_.arm(held.due_, verdict.until);
  } else {
    finish(held, verdict);
  }
}

void Switchboard::finish(Held& held, const Verdict& verdict) {
  HeldQueries finished;
  finished.splice(finished.end(), held.owner_, held.place_);
  held.answer_(held.query_, verdict);
}

void Switchboard::dismiss(HeldQueries& queries) {
  while (!queries.empty()) finish(queries.back(), {.kind = Verdict::Kind::kBusy});
}

// They wait for the end of the turn, so that answers which came together all count.
void Switchboard::on_news_of(const std::string& path) {
  const auto [begin, end] = held_.equal_range(path);
  for (auto held = begin; held != end; ++held) loop_.defer(held->review_);
}

void Switchboard::on_members_changed() {
  for (Held& held : held_) loop_.defer(held.review_);
}

}  // namespace nrs::server
