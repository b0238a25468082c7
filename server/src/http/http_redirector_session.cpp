#include "server/src/http/http_redirector_session.hpp"

#include "server/src/base/errors.hpp"
#include "server/src/http/http_translation.hpp"

namespace nrs::server {
namespace {

Result<RouteRequest> route_for_copy(const http::Request& request, const RequestTarget& target,
                                    bool is_within_pool) {
  using Kind = RouteQuery::Kind;
  const bool moves = request.method == "MOVE";
  if (moves && !is_within_pool) {
    return fail(std::errc::cross_device_link, "a MOVE cannot go to another server");
  }
  if (!moves && request.field("Source"))
    return RouteRequest{Kind::kCreate, Action::kCreate, target};
  if (!is_within_pool) return RouteRequest{Kind::kRead, Action::kRead, target};
  return destination_of(request).map([&](RequestTarget to) {
    return RouteRequest{.kind = Kind::kUpdate,
                        .action = moves ? Action::kRenameFrom : Action::kRead,
                        .target = target,
                        .new_target = std::move(to)};
  });
}

Result<RouteRequest> route_for_method(const http::Request& request, const RequestTarget& target,
                                      bool is_within_pool) {
  using Kind = RouteQuery::Kind;
  switch (method_of(request).value()) {
    case Method::kGet: return RouteRequest{Kind::kRead, Action::kRead, target};
    case Method::kHead: return RouteRequest{Kind::kLook, Action::kRead, target};
    case Method::kPut: return RouteRequest{Kind::kCreate, Action::kCreate, target};
    case Method::kDelete: return RouteRequest{Kind::kRemove, Action::kRemove, target};
    case Method::kMkcol:
      return RouteRequest{.kind = Kind::kCreate,
                          .action = Action::kMakeDirectory,
                          .target = target,
                          .needs_parent = true};
    case Method::kMove:
    case Method::kCopy: return route_for_copy(request, target, is_within_pool);
    default: return RouteRequest{Kind::kLook, Action::kLook, target};
  }
}

}  // namespace

io::Task<Result<Route>> HttpRedirectorSession::route(const RouteRequest& wanted) {
  std::optional<Result<Route>> outcome;
  service_.route(admission(), wanted, held_, [&](const Result<Route>& found) {
    outcome = found;
    loop_.defer(step_);
  });
  while (!outcome && !stream_.closed()) co_await changed();
  held_.clear();
  co_return outcome.value_or(fail(client_has_left()));
}

io::Task<Result<>> HttpRedirectorSession::respond(const RequestTarget& target) {
  const std::optional<std::string> destination = request().field("Destination");
  const bool is_within_pool = destination && is_at(*destination, request().host, is_encrypted()) &&
                              (request().method == "MOVE" || !has_transfer_fields(request()));
  Result<RouteRequest> wanted = route_for_method(request(), target, is_within_pool);
  if (!wanted) co_return fail(wanted.error());
  // An HTTP client would take a 404 from a former holder as final, so nothing cached is trusted.
  wanted->refresh = true;
  wanted->prefers_names = is_encrypted();
  Result<Route> found = co_await route(*wanted);
  if (found) {
    if (is_within_pool) {
      found->query += fmt::format("{}{}=1", found->query.empty() ? "" : "&", kSamePoolKey);
    }
    redirect(found->address, found->query);
  } else if (request().method == "MKCOL" && found.error().code == std::errc::file_exists) {
    refuse_taken_name(*this, found.error());
  } else {
    co_return fail(found.error());
  }
  co_return Result<>();
}

}  // namespace nrs::server
