#include "server/src/cluster/visit.hpp"

#include <algorithm>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/xroot/changes.hpp"
#include "server/src/attributes.hpp"
#include "server/src/cluster/way_back.hpp"
#include "server/src/config_query.hpp"
#include "server/src/storage/copies.hpp"

namespace nrs::server {
namespace {

constexpr std::size_t kMaxHeldForEach = 1024;
constexpr std::size_t kMaxNamedHosts = 128;
constexpr std::int32_t kComeBackSeconds = 1;

std::vector<io::Endpoint> hosts_in(std::string_view list) {
  std::vector<io::Endpoint> hosts;
  for (const std::string_view name : io::split(list, ",")) {
    auto host = io::Endpoint::parse(name, 0);
    if (!host || hosts.size() == kMaxNamedHosts) continue;
    hosts.push_back(io::without_ipv6_wrapping(std::move(*host)));
  }
  return hosts;
}

std::string busy_query(const std::vector<io::Endpoint>& busy) {
  std::string text;
  for (const io::Endpoint& each : busy) {
    text += text.empty() ? fmt::format("{}=", WayBack::kBusyKey) : ",";
    text += each.to_string();
  }
  return text;
}

/// What a request asks of a redirector.
struct Errand {
  Query::Kind kind = Query::Kind::kLook;
  Action action = Action::kLook;
  std::string_view path;
  bool refresh = false;
  /// Of a rename.
  std::optional<std::string_view> new_path{};
};

Errand errand_of_open(const xroot::OpenOptions& options, std::string_view path) {
  const Query::Kind if_there = options.modifies ? Query::Kind::kUpdate : Query::Kind::kRead;
  return {options.creates ? Query::Kind::kCreate : if_there, action_of(options), path,
          options.refreshes};
}

Result<Errand> errand_of(const xroot::RequestHeader& header, std::string_view payload) {
  using enum xroot::RequestCode;
  using Kind = Query::Kind;
  const Action action = action_of(header.code);
  switch (header.code) {
    case kOpen: return errand_of_open(xroot::open_options(header.parameters), payload);
    case kLocate:
      if (!payload.starts_with('*')) {
        return Errand{Kind::kLocate, action, payload, xroot::locate_refreshes(header.parameters)};
      }
      return Errand{Kind::kEveryone, action,
                    io::before_nul(payload).size() > 1 ? payload.substr(1) : "/"};
    case kStat:
    case kDirlist:
    case kQuery: return Errand{Kind::kLook, action, payload};
    case kStatx: return Errand{Kind::kLook, action, payload.substr(0, payload.find('\n'))};
    case kPrepare: return Errand{Kind::kRead, action, payload.substr(0, payload.find('\n'))};
    case kMkdir: return Errand{Kind::kCreate, action, payload};
    case kRm:
    case kRmdir:
    case kChmod:
    case kTruncate: return Errand{Kind::kRemove, action, payload};
    case kMv:
      return xroot::Rename::decode(header.parameters, payload).map([&](const xroot::Rename& paths) {
        return Errand{Kind::kUpdate, action, paths.from, false, paths.to};
      });
    case kAttributes:
      return AttributeRequest::decode(header.parameters, payload)
          .map([](const AttributeRequest& request) {
            return request.modifies() ? Errand{Kind::kUpdate, Action::kUpdate, request.path}
                                      : Errand{Kind::kLook, Action::kRead, request.path};
          });
    default:
      return fail(std::errc::not_supported, "a redirector does not support request {}",
                  static_cast<int>(header.code));
  }
}

Result<Query> query_of(const xroot::RequestHeader& header, std::string_view payload,
                       const Gate& gate, const Identity& client) {
  const auto errand = errand_of(header, payload);
  if (!errand) return fail(errand.error());
  if (errand->new_path) {
    const Result<> allowed = Target::parse(*errand->new_path).and_then([&](const Target& to) {
      return gate.check(client, Action::kRenameTo, to.path());
    });
    if (!allowed) return fail(allowed.error());
  }
  const auto target = Target::parse(errand->path);
  if (!target) return fail(target.error());
  // A list of all members says nothing about a path.
  const Result<> allowed = errand->kind == Query::Kind::kEveryone
                               ? Result<>()
                               : gate.check(client, errand->action, target->path());
  if (!allowed) return fail(allowed.error());
  Query query = Visit::query_for(errand->kind, *target);
  query.refresh |= errand->refresh;
  return query;
}

}  // namespace

Query Visit::query_for(Query::Kind kind, const Target& target) {
  // A member that makes a copy needs the original, however busy its server is.
  if (kind == Query::Kind::kRead && target.parameter(Copies::kMakeKey)) kind = Query::Kind::kLook;
  Query query{kind, target.path(), io::Clock::now()};
  // The protocol's own key has no ports, so it cannot tell two servers on one host apart.
  query.tried =
      hosts_in(target.parameter("nrs.tried").value_or(target.parameter("tried").value_or("")));
  query.busy = hosts_in(target.parameter(WayBack::kBusyKey).value_or(""));
  // A server that we took to have the file has not.
  query.refresh = target.parameter("triedrc").value_or("").find("enoent") != std::string::npos;
  return query;
}

std::string Visit::passed_on(const Member& member, const Query& query, const Verdict& verdict) {
  if (verdict.as_copy) return fmt::format("{}=1", Copies::kServeKey);
  return member.is_supervisor ? busy_query(query.busy) : "";
}

Visit::Visit(const Desk& desk, io::UniqueFd socket, OnEnded on_ended)
    : Conversation(desk.venue, {std::move(socket)}, std::move(on_ended)),
      desk_(desk),
      own_address_(io::local_endpoint(stream_.fd())) {
  if (!desk.public_name.empty()) own_address_.host = desk.public_name;
}

bool Visit::has_room(std::string_view /*next*/) const { return held_.size() < kMaxHeldForEach; }

void Visit::drain() {
  Switchboard::dismiss(held_);
  Conversation::drain();
}

void Visit::serve(const xroot::RequestHeader& header, std::string_view payload) {
  const xroot::StreamId id = header.stream;
  if (header.code == xroot::RequestCode::kQuery &&
      xroot::query_kind(header.parameters) == xroot::QueryKind::kConfig) {
    replies_.answer(id,
                    answer_config_query(payload, desk_.is_supervisor() ? "supervisor" : "manager"));
    return;
  }
  Result<Query> query = query_of(header, payload, *desk_.venue.gate, *admission_.client());
  if (!query) {
    replies_.error(id, query.error());
    return;
  }
  query->may_go_up = desk_.is_supervisor() && desk_.above.way_back() &&
                     std::ranges::count(query->busy, own_address_) == 0;
  desk_.board.route(
      std::move(*query), held_,
      [this, id](const Query& asked, const Verdict& verdict) { answer(id, asked, verdict); });
}

void Visit::answer(xroot::StreamId id, const Query& query, const Verdict& verdict) {
  if (verdict.kind == Verdict::Kind::kRefused) {
    replies_.error(id, verdict.error);
  } else if (verdict.kind != Verdict::Kind::kFound) {
    answer_busy(id, query);
  } else if (query.kind == Query::Kind::kLocate || query.kind == Query::Kind::kEveryone) {
    replies_.ok(id, list(query, verdict.members));
  } else {
    const Member& member = desk_.board.pool().member(first_of(verdict.members));
    replies_.frame(id, xroot::Status::kRedirect,
                   xroot::encode_redirect(member.address, passed_on(member, query, verdict)));
  }
  desk_.venue.loop.defer(step_);
}

// Another branch of the tree may have a copy, so a supervisor first sends the client up, once.
void Visit::answer_busy(xroot::StreamId id, const Query& query) {
  const std::optional<io::Endpoint> above = desk_.above.way_back();
  if (!above || !query.may_go_up || query.kind != Query::Kind::kRead) {
    replies_.frame(id, xroot::Status::kWait, xroot::view(xroot::pack(kComeBackSeconds)));
    return;
  }
  // Told this, the manager keeps the client until some branch is ready.
  if (const auto news = desk_.board.pool().news_for_above(query.path)) {
    const bool is_gone = *news == Pool::News::kGone;
    desk_.above.tell_all(cms::with_path(is_gone ? cms::Code::kGone : cms::Code::kHave,
                                        is_gone ? 0 : cms::kHavePending, query.path));
  }
  std::vector<io::Endpoint> busy = query.busy;
  busy.push_back(own_address_);
  replies_.frame(id, xroot::Status::kRedirect, xroot::encode_redirect(*above, busy_query(busy)));
}

std::string Visit::list(const Query& query, Slots members) const {
  const Pool& pool = desk_.board.pool();
  const Slots writers = pool.writers(query.path);
  // Clients take the first entries, so those that are ready come first, in an order that changes.
  std::vector<Slot> order;
  for_each_slot(members, [&](Slot slot) { order.push_back(slot); });
  const auto turn =
      (query.arrived.time_since_epoch() / std::chrono::microseconds(1)) % std::ssize(order);
  std::ranges::rotate(order, order.begin() + turn);
  std::ranges::stable_partition(order, [&](Slot slot) { return pool.is_ready(slot); });
  std::string text;
  for (const Slot slot : order) {
    const Member& member = pool.member(slot);
    text += fmt::format("{}{}{} ", member.is_supervisor ? 'M' : 'S',
                        (writers & only(slot)) != 0 ? 'w' : 'r', member.address.to_string());
  }
  text.back() = '\0';
  return text;
}

}  // namespace nrs::server
