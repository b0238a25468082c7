#include "server/src/xroot/xroot_redirector_session.hpp"

#include "io/src/text.hpp"
#include "io/src/xroot/changes.hpp"
#include "server/src/xroot/attributes.hpp"
#include "server/src/xroot/config_query.hpp"
#include "server/src/xroot/translation.hpp"

namespace nrs::server {
namespace {

constexpr std::size_t kMaxHeldForEach = 1024;

Result<RouteRequest> route_for(RouteQuery::Kind kind, Action action, std::string_view path) {
  return RequestTarget::parse(path).map(
      [&](RequestTarget target) { return RouteRequest{kind, action, std::move(target)}; });
}

Result<RouteRequest> route_for_open(const xroot::OpenOptions& options, std::string_view path) {
  using Kind = RouteQuery::Kind;
  Result<RouteRequest> request = route_for(Kind::kRead, Action::kRead, path);
  if (!request) return request;
  if (options.modifies) {
    request->kind = options.creates ? Kind::kCreate : Kind::kUpdate;
    request->action = options.creates ? Action::kCreate : Action::kUpdate;
  }
  request->refresh = options.refreshes;
  request->needs_parent = options.creates && !options.makes_parents;
  return request;
}

Result<RouteRequest> route_for_locate(const xroot::LocateOptions& options, std::string_view path) {
  const bool wants_all = path.starts_with('*');
  if (wants_all) path = io::before_nul(path).size() > 1 ? path.substr(1) : "/";
  Result<RouteRequest> request = route_for(
      wants_all ? RouteQuery::Kind::kEveryone : RouteQuery::Kind::kLocate, Action::kLook, path);
  if (!request) return request;
  request->refresh = options.refreshes;
  request->prefers_names = options.prefers_names;
  return request;
}

Result<RouteRequest> route_for_rename(const xroot::Rename& paths) {
  Result<RouteRequest> request =
      route_for(RouteQuery::Kind::kUpdate, Action::kRenameFrom, paths.from);
  if (!request) return request;
  Result<RequestTarget> to = RequestTarget::parse(paths.to);
  if (!to) return fail(to.error());
  request->new_target = std::move(*to);
  return request;
}

Result<RouteRequest> decode_route(const xroot::RequestHeader& header, std::string_view payload) {
  using enum xroot::RequestCode;
  using Kind = RouteQuery::Kind;
  switch (header.code) {
    case kOpen: return route_for_open(xroot::open_options(header.parameters), payload);
    case kLocate: return route_for_locate(xroot::locate_options(header.parameters), payload);
    case kStat:
    case kQuery: return route_for(Kind::kLook, Action::kLook, payload);
    case kStatx:
      return route_for(Kind::kLook, Action::kLook, payload.substr(0, payload.find('\n')));
    case kDirlist: return route_for(Kind::kLook, Action::kList, payload);
    case kMkdir:
      return route_for(Kind::kCreate, Action::kMakeDirectory, payload)
          .map([&](RouteRequest request) {
            request.needs_parent = !xroot::makes_parents(header.parameters);
            return request;
          });
    case kRm: return route_for(Kind::kRemove, Action::kRemove, payload);
    case kRmdir: return route_for(Kind::kRemove, Action::kRemoveDirectory, payload);
    case kChmod: return route_for(Kind::kRemove, Action::kChangeMode, payload);
    case kTruncate: return route_for(Kind::kRemove, Action::kUpdate, payload);
    case kMv: return xroot::Rename::decode(header.parameters, payload).and_then(route_for_rename);
    case kAttributes:
      return AttributeRequest::decode(header.parameters, payload)
          .and_then([](const AttributeRequest& request) {
            return request.modifies() ? route_for(Kind::kUpdate, Action::kUpdate, request.path)
                                      : route_for(Kind::kLook, Action::kRead, request.path);
          });
    default:
      return fail(std::errc::not_supported, "a redirector does not support request {}",
                  static_cast<int>(header.code));
  }
}

bool names_a_path(xroot::QueryKind kind) {
  using enum xroot::QueryKind;
  return kind == kChecksum || kind == kCancelChecksum || kind == kAttributes ||
         kind == kOpaqueOnPath;
}

}  // namespace

XrootRedirectorSession::XrootRedirectorSession(XrootFrontend& frontend, RedirectService& service,
                                               io::UniqueFd socket, ConnectionSlot slot)
    : XrootConnection(frontend, {std::move(socket)}, std::move(slot)), service_(service) {
  if (frontend.role == xroot::Role::kSupervisor) reached_at_ = frontend.address_on(stream_);
}

bool XrootRedirectorSession::has_room(std::string_view /*next*/) const {
  return held_.size() < kMaxHeldForEach;
}

void XrootRedirectorSession::drain() {
  PendingLookups::dismiss(held_);
  XrootConnection::drain();
}

void XrootRedirectorSession::serve(const xroot::RequestHeader& header, std::string_view payload) {
  const xroot::StreamId id = header.stream;
  if (const auto reply = answer_for_pool(header, payload)) {
    responses_.answer(id, *reply);
  } else if (Result<RouteRequest> request = decode_route(header, payload)) {
    request->prefers_names |= admission_.access()->tls().has_value();
    request->reached_at = reached_at_;
    service_.route(admission_, *request, held_,
                   [this, id](const Result<Route>& route) { answer(id, route); });
  } else {
    responses_.error(id, request.error());
  }
}

std::optional<Result<std::string>> XrootRedirectorSession::answer_for_pool(
    const xroot::RequestHeader& header, std::string_view payload) {
  using xroot::QueryKind, xroot::RequestCode;
  const auto describe_space = [&](bool as_stat) {
    return RequestTarget::parse(payload)
        .and_then([&](const RequestTarget& target) { return service_.space(admission_, target); })
        .map([&](const SpaceUsage& space) { return encode_space(space, as_stat); });
  };
  // The paths may be on different members, so the client is not sent to any.
  if (header.code == RequestCode::kPrepare) {
    const xroot::PrepareOptions options = xroot::prepare_options(header.parameters);
    return targets_to_prepare(options, payload)
        .and_then([&](const auto& targets) {
          return service_.prepare(admission_, targets, options.stages);
        })
        .map([&] { return xroot::prepare_reply(options, payload); });
  }
  if (header.code == RequestCode::kStat && xroot::asks_for_space(header.parameters)) {
    return describe_space(true);
  }
  if (header.code == RequestCode::kSet && payload.starts_with("appid ")) return "";
  const QueryKind kind = xroot::query_kind(header.parameters);
  if (header.code != RequestCode::kQuery || names_a_path(kind)) return std::nullopt;
  const std::string_view role = reached_at_ ? "supervisor" : "manager";
  switch (kind) {
    case QueryKind::kConfig: return answer_config_query(payload, role);
    case QueryKind::kSpace: return describe_space(false);
    case QueryKind::kStats: return statistics(role, payload);
    default:
      return fail(std::errc::not_supported, "a redirector does not support this kind of query");
  }
}

void XrootRedirectorSession::answer(xroot::StreamId id, const Result<Route>& route) {
  if (!route) {
    responses_.error(id,
                     route.error().code == kRetryLater ? Error{kRetryLater, ""} : route.error());
  } else if (route->locations.empty()) {
    responses_.redirect(id, route->address, route->query);
  } else {
    responses_.ok(id, encode_locations(route->locations));
  }
  loop_.defer(step_);
}

}  // namespace nrs::server
