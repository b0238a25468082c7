#pragma once

#include "server/src/cluster/redirect_service.hpp"
#include "server/src/http/http_connection.hpp"
#include "server/src/http/pool_listing.hpp"
#include "server/src/http/properties.hpp"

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
  io::Task<Result<>> respond(const RequestTarget& target) override;
  io::Task<Result<Route>> route(RouteRequest wanted);
  io::Task<Result<std::vector<io::Endpoint>>> members_for(const RequestTarget& target);
  io::Task<Result<>> send_to_member(const RequestTarget& target);
  io::Task<Result<>> list(const RequestTarget& target, const PropertyQuery& query,
                          PoolListing& listing);

  void advance() override { changed_.notify(); }

  RedirectService& service_;
  io::AsyncCondition changed_{loop_};
  PendingLookups::HeldQueries held_;
};

}  // namespace nrs::server
