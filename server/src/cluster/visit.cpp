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
  /// It makes a path, in a directory that must exist.
  bool needs_parent = false;
};

Errand errand_of_open(const xroot::OpenOptions& options, std::string_view path) {
  const Query::Kind if_there = options.modifies ? Query::Kind::kUpdate : Query::Kind::kRead;
  return {options.creates ? Query::Kind::kCreate : if_there,
          action_of(options),
          path,
          options.refreshes,
          {},
          options.creates && !options.makes_parents};
}

Result<Errand> errand_of(const xroot::RequestHeader& header, std::string_view payload) {
  using enum xroot::RequestCode;
  using Kind = Query::Kind;
  const Action action = action_of(header.code);
  switch (header.code) {
    case kOpen: return errand_of_open(xroot::open_options(header.parameters), payload);
    case kLocate:
      if (!payload.starts_with('*')) {
        return Errand{Kind::kLocate, action, payload,
                      xroot::locate_options(header.parameters).refreshes};
      }
      return Errand{Kind::kEveryone, action,
                    io::before_nul(payload).size() > 1 ? payload.substr(1) : "/"};
    case kStat:
    case kDirlist:
    case kQuery: return Errand{Kind::kLook, action, payload};
    case kStatx: return Errand{Kind::kLook, action, payload.substr(0, payload.find('\n'))};
    case kMkdir:
      return Errand{Kind::kCreate, action, payload,
                    false,         {},     !xroot::makes_parents(header.parameters)};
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

bool names_a_path(xroot::QueryKind kind) {
  using enum xroot::QueryKind;
  return kind == kChecksum || kind == kCancelChecksum || kind == kAttributes ||
         kind == kOpaqueOnPath;
}

}  // namespace

Query Visit::query_for(Query::Kind kind, const Target& target) {
  // A member that makes a copy needs the original, however busy its server is.
  if (kind == Query::Kind::kRead && target.parameter(Copies::kMakeKey)) kind = Query::Kind::kCopy;
  Query query{kind, target.path(), io::Clock::now()};
  // The protocol's own key has no ports, so it cannot tell two servers on one host apart.
  query.tried =
      hosts_in(target.parameter("nrs.tried").value_or(target.parameter("tried").value_or("")));
  query.busy = hosts_in(target.parameter(WayBack::kBusyKey).value_or(""));
  // A server that we took to have the file has not. After a look, few clients would come back to
  // say so.
  query.refresh = kind == Query::Kind::kLook ||
                  target.parameter("triedrc").value_or("").find("enoent") != std::string::npos;
  return query;
}

std::string Visit::passed_on(const Member& member, const Query& query, const Verdict& verdict) {
  if (verdict.as_copy) return fmt::format("{}=1", Copies::kServeKey);
  return member.is_supervisor ? busy_query(query.busy) : "";
}

Visit::Visit(const Desk& desk, io::UniqueFd socket, OnEnded on_ended)
    : Conversation(desk.venue, {std::move(socket)}, std::move(on_ended)),
      desk_(desk),
      own_address_(advertised(io::local_endpoint(stream_.fd()), desk.public_name)) {}

bool Visit::has_room(std::string_view /*next*/) const { return held_.size() < kMaxHeldForEach; }

void Visit::drain() {
  Switchboard::dismiss(held_);
  Conversation::drain();
}

Result<Target> Visit::allowed(std::string_view path, Action action) const {
  return Target::parse(path).and_then([&](const Target& target) {
    return desk_.venue.gate->check(*admission_.client(), action, target.path()).map([&] {
      return target;
    });
  });
}

void Visit::serve(const xroot::RequestHeader& header, std::string_view payload) {
  const xroot::StreamId id = header.stream;
  if (const auto reply = answer_for_pool(header, payload)) {
    replies_.answer(id, *reply);
    return;
  }
  const Result<Errand> errand = errand_of(header, payload);
  // A list of all members says nothing about a path.
  const Result<Target> target = errand.and_then([&](const Errand& each) {
    return each.kind == Query::Kind::kEveryone ? Target::parse(each.path)
                                               : allowed(each.path, each.action);
  });
  const Result<Target> related =
      target && errand->new_path ? allowed(*errand->new_path, Action::kRenameTo) : target;
  if (!related) {
    replies_.error(id, related.error());
    return;
  }

  Query query = query_for(errand->kind, *target);
  query.refresh |= errand->refresh;
  query.may_go_up = desk_.is_supervisor() && desk_.above.way_back() &&
                    std::ranges::count(query.busy, own_address_) == 0;
  const bool prefers_names =
      desk_.venue.gate->tls() || (header.code == xroot::RequestCode::kLocate &&
                                  xroot::locate_options(header.parameters).prefers_names);
  const bool is_rename = errand->new_path.has_value();
  const std::string other = is_rename ? related->path() : parent_of(target->path());
  if (!is_rename && (!errand->needs_parent || other == "/")) {
    route(id, std::move(query), prefers_names);
    return;
  }
  desk_.board.route({Query::Kind::kHolders, other, query.arrived}, held_,
                    [=, this](const Query& /*asked*/, const Verdict& holders) mutable {
                      (is_rename ? query.with_new_name : query.with_parent) = holders.members;
                      if (holders.kind == Verdict::Kind::kFound) {
                        route(id, std::move(query), prefers_names);
                      } else {
                        answer(id, query, holders, prefers_names);
                      }
                    });
}

// Nothing if a member has to answer.
std::optional<Result<std::string>> Visit::answer_for_pool(const xroot::RequestHeader& header,
                                                          std::string_view payload) {
  using xroot::QueryKind, xroot::RequestCode;
  const auto describe_space = [&](bool as_stat) {
    return allowed(payload, Action::kLook).map([&](const Target& target) {
      return desk_.board.pool().space(target.path()).encode(as_stat);
    });
  };
  if (header.code == RequestCode::kPrepare) {
    return prepare(xroot::prepare_options(header.parameters), payload);
  }
  if (header.code == RequestCode::kStat && xroot::asks_for_space(header.parameters)) {
    return describe_space(true);
  }
  if (header.code == RequestCode::kSet && payload.starts_with("appid ")) return "";
  const QueryKind kind = xroot::query_kind(header.parameters);
  if (header.code != RequestCode::kQuery || names_a_path(kind)) return std::nullopt;

  const std::string_view role = desk_.is_supervisor() ? "supervisor" : "manager";
  switch (kind) {
    case QueryKind::kConfig: return answer_config_query(payload, role);
    case QueryKind::kSpace: return describe_space(false);
    case QueryKind::kStats:
      return Statistics{role, own_address_, desk_.started, desk_.venue.connections.total()}.encode(
          payload);
    default:
      return fail(std::errc::not_supported, "a redirector does not support this kind of query");
  }
}

// The paths may be on different members, so the client is not sent to any. One that is missing is
// no error, as with a stock manager.
Result<std::string> Visit::prepare(xroot::PrepareOptions options, std::string_view paths) {
  if (options.cancels) return fail(std::errc::not_supported, "a prepare cannot be cancelled");
  std::vector<Target> targets;
  for (const std::string_view text : io::split(io::before_nul(paths), "\n")) {
    const Result<Target> target = allowed(text, Action::kStage);
    if (!target) return fail(target.error());
    targets.push_back(*target);
  }
  if (targets.empty()) return fail_invalid("the path is missing");
  if (desk_.background.size() + targets.size() > Switchboard::kMaxHeld / 2) {
    return fail(xroot::kComeBack, "too many paths are being prepared");
  }
  for (const Target& target : targets) {
    if (options.stages) {
      desk_.board.stage(target.path(), desk_.background, [] {});
    } else {
      desk_.board.route(query_for(Query::Kind::kHolders, target), desk_.background,
                        [](const Query&, const Verdict&) {});
    }
  }
  return xroot::prepare_reply(options, paths);
}

void Visit::route(xroot::StreamId id, Query query, bool prefers_names) {
  desk_.board.route(std::move(query), held_,
                    [this, id, prefers_names](const Query& asked, const Verdict& verdict) {
                      answer(id, asked, verdict, prefers_names);
                    });
}

void Visit::answer(xroot::StreamId id, const Query& query, const Verdict& verdict,
                   bool prefers_names) {
  if (verdict.kind == Verdict::Kind::kRefused) {
    replies_.error(id, verdict.error);
  } else if (verdict.kind != Verdict::Kind::kFound) {
    answer_busy(id, query);
  } else if (query.kind == Query::Kind::kLocate || query.kind == Query::Kind::kEveryone) {
    replies_.ok(id, list(query, verdict.members, prefers_names));
  } else {
    const Member& member = desk_.board.pool().member(first_of(verdict.members));
    replies_.frame(id, xroot::Status::kRedirect,
                   xroot::encode_redirect(member.address_for(prefers_names),
                                          passed_on(member, query, verdict)));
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

std::string Visit::list(const Query& query, Slots members, bool prefers_names) const {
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
                        (writers & only(slot)) != 0 ? 'w' : 'r',
                        member.address_for(prefers_names).to_string());
  }
  text.back() = '\0';
  return text;
}

}  // namespace nrs::server
