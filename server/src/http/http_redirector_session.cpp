#include "server/src/http/http_redirector_session.hpp"

#include "server/src/base/errors.hpp"
#include "server/src/http/http_translation.hpp"
#include "server/src/http/listings.hpp"

namespace nrs::server {
namespace {

Result<RouteRequest> route_for_copy(const http::Request& request, const RequestTarget& target,
                                    bool is_within_pool) {
  using Kind = RouteQuery::Kind;
  const bool moves = request.method == "MOVE";
  if (moves && !is_within_pool) {
    return fail(std::errc::cross_device_link, "a MOVE cannot go to another server");
  }
  if (!moves && request.field("Source")) {
    return RouteRequest{Kind::kCreate, Action::kCreate, target};
  }
  // A member that does not have the file would not fetch it for a push.
  if (!is_within_pool) return RouteRequest{Kind::kCopy, Action::kRead, target};
  return destination_of(request).map([&](RequestTarget to) {
    return RouteRequest{.kind = Kind::kUpdate,
                        .action = moves ? Action::kRenameFrom : Action::kRead,
                        .target = target,
                        .new_target = std::move(to),
                        .waits_for_all = true};
  });
}

Result<RouteRequest> route_for_method(const http::Request& request, const RequestTarget& target,
                                      bool is_within_pool) {
  using Kind = RouteQuery::Kind;
  switch (method_of(request).value()) {
    case Method::kGet: return RouteRequest{Kind::kRead, Action::kRead, target};
    case Method::kHead: return RouteRequest{Kind::kLook, Action::kRead, target};
    case Method::kPut: return RouteRequest{Kind::kCreate, Action::kCreate, target};
    case Method::kDelete:
      return RouteRequest{.kind = Kind::kRemove,
                          .action = Action::kRemove,
                          .target = target,
                          .visits_all = true,
                          .waits_for_all = true};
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

io::Task<Result<Route>> HttpRedirectorSession::route(RouteRequest wanted) {
  // An HTTP client would take a 404 from a former holder as final, so nothing cached is trusted.
  wanted.refresh = true;
  wanted.prefers_names = is_encrypted();

  std::optional<Result<Route>> outcome;
  service_.route(admission(), wanted, held_, [&](const Result<Route>& found) {
    outcome = found;
    loop_.defer(step_);
  });
  while (!outcome && !stream_.closed()) co_await changed();
  held_.clear();
  co_return outcome.value_or(fail(client_has_left()));
}

// All that could have it, since a holder may be slow to say so. It fails while one is silent.
io::Task<Result<std::vector<io::Endpoint>>> HttpRedirectorSession::members_for(
    const RequestTarget& target) {
  const RouteRequest wanted{RouteQuery::Kind::kEveryone, Action::kList, target};
  const Result<Route> everyone = co_await route(wanted);
  if (!everyone) co_return fail(everyone.error());
  std::vector<io::Endpoint> members;
  for (const Route::Location& each : everyone->locations) members.push_back(each.address);
  co_return members;
}

io::Task<Result<>> HttpRedirectorSession::list(const RequestTarget& target,
                                               const PropertyQuery& query, PoolListing& listing) {
  const bool is_page = request().method != "PROPFIND";
  const Result<FileStat> directory = co_await listing.open();
  if (!directory) co_return fail(directory.error());
  const NextEntries next = [&] { return listing.read_batch(); };
  if (!is_page) co_return co_await send_properties(*this, query, target.path(), *directory, next);
  if (!directory->is_directory()) co_return fail_errno(target.path(), ENOTDIR);
  co_return co_await send_index(*this, target.path(), next);
}

io::Task<Result<>> HttpRedirectorSession::respond(const RequestTarget& target) {
  const bool wants_listing = request().method == "PROPFIND"
                                 ? request().field("Depth") == "1"
                                 : request().method == "GET" && target.is_directory();
  if (!wants_listing || service_.is_shared()) co_return co_await send_to_member(target);
  Result<> done = admission().access()->check(*client_for(target), Action::kList, target.path());
  if (!done) co_return done;
  auto members = co_await members_for(target);
  if (!members) co_return fail(members.error());
  if (members->size() == 1) co_return co_await send_to_member(target);
  // Listings are few, so none is held for a client that is slow to send its query.
  Result<PropertyQuery> query = PropertyQuery::parse_find("");
  if (request().method == "PROPFIND") query = co_await read_property_query(*this);
  if (!query) co_return fail(query.error());
  query->leave_out_tags();
  PoolListing listing(loop_, *this, changed_, target.path(), std::move(*members),
                      admission().access()->options().login_timeout);
  done = co_await list(target, *query, listing);
  co_await listing.close();
  co_return done;
}

io::Task<Result<>> HttpRedirectorSession::send_to_member(const RequestTarget& target) {
  const std::optional<std::string> destination = request().field("Destination");
  // At a supervisor, the Destination still names the redirector above.
  const bool is_within_pool =
      destination &&
      (target.parameter(kSamePoolKey) || is_at(*destination, request().host, is_encrypted())) &&
      (request().method == "MOVE" || !has_transfer_fields(request()));
  Result<RouteRequest> wanted = route_for_method(request(), target, is_within_pool);
  if (!wanted) co_return fail(wanted.error());

  // davix remembers a redirect, and would go back to the same member once it has made the parent.
  if (wanted->needs_parent && parent_of(target.path()) != "/" && !service_.is_shared()) {
    const RouteRequest above{RouteQuery::Kind::kLook, Action::kLook, target.parent()};
    const Result<Route> parent = co_await route(above);
    if (is_missing(parent)) co_return fail(std::errc::file_exists, "{}", parent.error().message);
  }
  Result<Route> found = co_await route(*wanted);
  if (found) {
    const bool is_stat = request().method == "PROPFIND" && !lists_entries(request());
    if (is_within_pool || (is_stat && !service_.is_shared())) {
      found->query += fmt::format("{}{}=1", found->query.empty() ? "" : "&",
                                  is_stat ? kStatOnlyKey : kSamePoolKey);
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
