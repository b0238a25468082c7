#pragma once

#include "server/src/cluster/redirect_service.hpp"
#include "server/src/http/http_connection.hpp"

namespace nrs::server {

/// One HTTP connection to a redirector.
class HttpRedirectorSession final : public HttpConnection {
 public:
  HttpRedirectorSession(ConnectionSet& set, ClientHandover client, RedirectService& service)
      : HttpConnection(set, std::move(client)), service_(service) {}

  void drain() override {
    PendingLookups::dismiss(held_);
    HttpConnection::drain();
  }

 private:
  io::Task<Result<>> respond(const RequestTarget& target) override {
    // An HTTP client would take a 404 from a former holder as final, so nothing cached is trusted.
    const RouteRequest wanted{
        .kind = request().method == "GET" ? RouteQuery::Kind::kRead : RouteQuery::Kind::kLook,
        .action = Action::kRead,
        .target = target,
        .refresh = true,
        .prefers_names = stream_.is_encrypted()};
    std::optional<Result<>> outcome;
    service_.route(admission(), wanted, held_, [&](const Result<Route>& route) {
      outcome = route.map([this](const Route& found) { redirect(found.address, found.query); });
      loop_.defer(step_);
    });
    while (!outcome && !stream_.closed()) co_await changed();
    held_.clear();
    co_return outcome.value_or(Result<>());
  }

  RedirectService& service_;
  PendingLookups::HeldQueries held_;
};

}  // namespace nrs::server
