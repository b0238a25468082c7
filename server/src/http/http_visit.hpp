#pragma once

#include "server/src/cluster/visit.hpp"
#include "server/src/http/http_conversation.hpp"

namespace nrs::server {

/// One HTTP connection to a redirector.
class HttpVisit final : public HttpConversation {
 public:
  HttpVisit(const Visit::Desk& desk, HttpArrival arrival, OnEnded on_ended)
      : HttpConversation(desk.venue, std::move(arrival), std::move(on_ended)), desk_(desk) {}

  void drain() override {
    Switchboard::dismiss(held_);
    HttpConversation::drain();
  }

 private:
  io::Task<Result<>> respond(const Target& target) override {
    if (Result<> allowed = desk_.venue.gate->check(*client(), Action::kRead, target.path());
        !allowed) {
      co_return allowed;
    }
    std::optional<Result<>> outcome;
    Query wanted = Visit::query_for(
        request().method == "GET" ? Query::Kind::kRead : Query::Kind::kLook, target);
    // An HTTP client would take a 404 from a former holder as final.
    wanted.refresh = true;
    desk_.board.route(std::move(wanted), held_, [&](const Query& query, const Verdict& verdict) {
      outcome = answer(query, verdict);
      desk_.venue.loop.defer(step_);
    });
    while (!outcome && !stream_.closed()) co_await changed();
    held_.clear();
    co_return outcome.value_or(Result<>());
  }

  Result<> answer(const Query& query, const Verdict& verdict) {
    if (verdict.kind == Verdict::Kind::kRefused) return fail(verdict.error);
    if (verdict.kind != Verdict::Kind::kFound) {
      return fail(xroot::kComeBack, "{}: its servers are busy", query.path);
    }
    const Member& member = desk_.board.pool().member(first_of(verdict.members));
    redirect(member.address_for(stream_.is_encrypted()), Visit::passed_on(member, query, verdict));
    return {};
  }

  const Visit::Desk& desk_;
  Switchboard::HeldQueries held_;
};

}  // namespace nrs::server
