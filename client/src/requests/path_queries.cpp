#include "client/src/requests/path_queries.hpp"

#include <algorithm>
#include <set>

#include "client/src/http/queries.hpp"
#include "client/src/requests/fan_out.hpp"
#include "io/src/checksum.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::client {
namespace {

// How long a server may take over a stat before the next is asked too.
constexpr Duration kHedgeDelay = 200ms;
// Some ten million entries.
constexpr std::size_t kMaxListing = 1 << 30;
constexpr std::size_t kMaxNodes = 65'536;

/// What the data servers have said, each by its address.
using RepliesByServer = std::map<std::string, std::string>;

/// Puts one request to a data server, or to all those below a redirector.
class ClusterQuery {
 public:
  /// A path to locate that begins with "*" reaches all servers that could have it.
  ClusterQuery(ConnectionPool& connections, xroot::Request request, std::string to_locate)
      : connections_(connections), request_(std::move(request)), to_locate_(std::move(to_locate)) {}

  /// A head node calls itself a manager, but is located as the one server, and answers for all.
  // NOLINTNEXTLINE(misc-no-recursion): no server is located twice
  static io::Task<Result<RepliesByServer>> ask(std::shared_ptr<ClusterQuery> query,
                                               ServerAddress server,
                                               bool is_located_as_server = false) {
    const auto connection = co_await query->connections_.connect(server);
    if (!connection) co_return fail(connection.error());
    const bool is_redirector = (*connection)->is_redirector() && !is_located_as_server;
    const xroot::Request request =
        is_redirector ? xroot::locate_request(query->to_locate_,
                                              {.prefers_names = (*connection)->is_encrypted()})
                      : query->request_;
    auto body = co_await ask_following_redirects(query->connections_, server, request, kMaxListing);
    if (is_redirector && !body && body.error().code == std::errc::not_supported) {
      co_return co_await ask(query, server, true);
    }
    if (!body) co_return fail(body.error());
    if (!is_redirector) co_return RepliesByServer{{server.to_string(), std::move(body->body)}};

    const std::vector<std::string_view> entries = io::split(io::before_nul(body->body), " ");
    if (entries.empty()) co_return fail(std::errc::no_such_file_or_directory, "it names no server");
    const auto below = std::make_shared<FanOut<RepliesByServer>>(query->connections_.loop());
    for (const std::string_view entry : entries) {
      const auto member = query->new_member(entry, server);
      if (!member) co_return fail(member.error());
      if (!*member) continue;
      add_request(below, **member,
                  ask(query, **member, entry[0] == 'S' || entry[0] == 's' || **member == server));
    }
    while (!below->is_over()) co_await below->changed.wait();
    // Members hold different files, so an answer without one of them would be wrong.
    const bool is_whole = std::ranges::all_of(below->failures, [](const SourceReport& each) {
      return each.failure->code == std::errc::no_such_file_or_directory;
    });
    if (!is_whole || (below->answers.empty() && !below->failures.empty())) {
      co_return fail(combine_failures(below->failures));
    }
    co_return merge(below->answers);
  }

  static RepliesByServer merge(std::vector<RepliesByServer>& parts) {
    RepliesByServer all;
    for (RepliesByServer& part : parts) all.merge(part);
    return all;
  }

 private:
  // An entry is two letters and an address.
  Result<std::optional<ServerAddress>> new_member(std::string_view entry,
                                                  const ServerAddress& above) {
    auto member = io::Endpoint::parse(entry.substr(std::min<std::size_t>(2, entry.size())),
                                      xroot::kDefaultPort);
    if (!member) return fail_in("malformed location", member.error());
    if (seen_.size() == kMaxNodes) return fail(std::errc::io_error, "over {} servers", kMaxNodes);
    if (!seen_.insert(member->to_string()).second) return std::nullopt;
    return above.referring_to(std::move(*member));
  }

  ConnectionPool& connections_;
  xroot::Request request_;
  std::string to_locate_;
  std::set<std::string> seen_;
};

// The listed servers are meant to be alike, so one that fails or falls silent is left out.
io::Task<Result<RepliesByServer>> query_all(ConnectionPool& connections,
                                            std::vector<Location> locations,
                                            xroot::Request (*request)(std::string_view),
                                            std::string_view prefix) {
  const auto fan_out = std::make_shared<FanOut<RepliesByServer>>(connections.loop());
  for (const Location& each : locations) {
    const auto query = std::make_shared<ClusterQuery>(connections, request(each.path),
                                                      std::string(prefix) + each.path);
    add_request(fan_out, each.server, ClusterQuery::ask(query, each.server));
  }
  co_await wait_except_stragglers(connections, *fan_out);
  if (fan_out->answers.empty()) co_return fail(combine_failures(fan_out->failures));
  RepliesByServer all = ClusterQuery::merge(fan_out->answers);
  if (all.empty()) {
    co_return fail(std::errc::no_such_file_or_directory, "its redirectors name only each other");
  }
  co_return all;
}

Result<> append_listing(std::string_view body, std::vector<Entry>& entries) {
  const std::vector<std::string_view> lines = io::split(io::before_nul(body), "\n");
  // In an empty listing the last newline has become the closing NUL.
  if (!body.starts_with(xroot::kStatListingStart.substr(0, xroot::kStatListingStart.size() - 1))) {
    for (const std::string_view name : lines) entries.push_back({std::string(name)});
    return {};
  }
  if (lines.size() % 2 != 0) return fail(std::errc::protocol_error, "malformed listing");
  for (std::size_t i = 2; i < lines.size(); i += 2) {
    const auto stat = decode_stat(lines[i + 1]);
    if (!stat) return fail(stat.error());
    entries.push_back({std::string(lines[i]), *stat});
  }
  return {};
}

io::Task<Result<Connection::Reply>> ask_at(ConnectionPool& connections, const ServerAddress& server,
                                           const xroot::Request& request, std::size_t limit,
                                           std::shared_ptr<Connection>& used) {
  const auto connection = co_await connections.connect(server);
  if (!connection) co_return fail(connection.error());
  used = *connection;
  co_return co_await used->ask(request, limit);
}

bool is_read_only(const xroot::Request& request) {
  using enum xroot::RequestCode;
  return request.code == kStat || request.code == kDirlist || request.code == kLocate ||
         request.code == kQuery;
}

template <class Value>
io::Task<Result<Value>> first_answer(ConnectionPool& connections, std::vector<Location> locations,
                                     std::function<io::Task<Result<Value>>(const Location&)> ask) {
  std::ranges::stable_partition(locations, [&](const Location& location) {
    return !connections.is_silent_for(location.server, kHedgeDelay);
  });
  const auto fan_out = std::make_shared<FanOut<Value>>(connections.loop());
  io::Timer hedge_delay([&] { fan_out->changed.notify(); });
  for (auto next = locations.begin(); fan_out->answers.empty();) {
    if (next != locations.end() && (fan_out->is_over() || !hedge_delay.armed())) {
      connections.loop().arm(hedge_delay, kHedgeDelay);
      add_request(fan_out, next->server, ask(*next));
      ++next;
    } else if (fan_out->is_over()) {
      co_return fail(combine_failures(fan_out->failures));
    } else {
      co_await fan_out->changed.wait();
    }
  }
  co_return std::move(fan_out->answers.front());
}

io::Task<Result<std::string>> ask_for_body(ConnectionPool& connections, ServerAddress server,
                                           xroot::Request request) {
  auto reply = co_await ask_following_redirects(connections, server, request);
  if (!reply) co_return fail(reply.error());
  co_return std::move(reply->body);
}

io::Task<Result<Stat>> stat_over_xroot(ConnectionPool& connections, Location at) {
  const xroot::Request request = xroot::stat_request(at.path);
  const Result<std::string> body = co_await ask_for_body(connections, at.server, request);
  co_return body.and_then(decode_stat);
}

io::Task<Result<std::string>> checksum_over_xroot(ConnectionPool& connections, Location at,
                                                  std::string type) {
  const xroot::Request request = xroot::query_request(
      xroot::QueryKind::kChecksum, io::with_query(at.path, "cks.type=" + io::lower_case(type)));
  const Result<std::string> body = co_await ask_for_body(connections, at.server, request);
  if (!body) co_return body;
  const std::vector<std::string_view> words = io::split(io::before_nul(*body), " \n");
  if (words.size() != 2 || io::lower_case(words[0]) != io::lower_case(type)) {
    co_return fail(std::errc::protocol_error, "asked for {}, the server answers '{}'", type,
                   io::before_nul(*body));
  }
  // Some servers write capitals, or leave out the zeros that a value begins with.
  const auto own = io::Checksum::create(type);
  if (!own) co_return std::string(words[1]);
  co_return fmt::format("{:0>{}}", io::lower_case(words[1]), own->finish().size());
}

}  // namespace

// A server that fails is reported to the first, which may know another.
io::Task<Result<FinalReply>> ask_following_redirects(ConnectionPool& connections,
                                                     ServerAddress first, xroot::Request request,
                                                     std::size_t limit) {
  const std::string path = request.payload;
  ServerAddress server = first;
  TriedServers tried;
  std::vector<SourceReport> failures;
  for (int hops = 0; hops <= kMaxRedirects; ++hops) {
    std::shared_ptr<Connection> connection;
    Result<Connection::Reply> reply =
        co_await ask_at(connections, server, request, limit, connection);
    if (reply && !reply->redirect) co_return FinalReply{connection, std::move(reply->body)};

    const auto redirect = reply ? Redirect::decode(*reply->redirect, server) : fail(reply.error());
    if (!redirect && server == first && failures.empty()) co_return fail(redirect.error());
    if (!redirect) {
      const bool is_repeat =
          std::ranges::count(failures, server.to_string(), &SourceReport::address) > 0;
      // A change is not tried elsewhere: it may have been made, and its error is the answer.
      if (failures.empty() && !is_read_only(request)) {
        co_return fail_in("redirected to " + server.to_string(), redirect.error());
      }
      if (is_repeat || server == first) co_return fail_in("redirected", combine_failures(failures));
      failures.push_back({.address = server.to_string(), .failure = redirect.error()});
      tried.add(server, redirect.error());
    }
    server = redirect ? redirect->server : first;
    request.payload = tried.added_to(io::with_query(path, redirect ? redirect->query : ""));
  }
  co_return fail(too_many_redirects());
}

io::Task<Result<std::string>> ask_any(ConnectionPool& connections, std::vector<Location> locations,
                                      RequestFactory request) {
  return first_answer<std::string>(
      connections, std::move(locations),
      [&connections, request = std::move(request)](const Location& at) {
        return ask_for_body(connections, at.server, request(at.path));
      });
}

io::Task<Result<Stat>> stat_any(ConnectionPool& connections, std::vector<Location> locations) {
  return first_answer<Stat>(connections, std::move(locations), [&connections](const Location& at) {
    return (at.server.is_http ? stat_over_http : stat_over_xroot)(connections, at);
  });
}

io::Task<Result<std::string>> checksum_any(ConnectionPool& connections,
                                           std::vector<Location> locations, std::string type) {
  return first_answer<std::string>(connections, std::move(locations),
                                   [&connections, type = std::move(type)](const Location& at) {
                                     return (at.server.is_http
                                                 ? checksum_over_http
                                                 : checksum_over_xroot)(connections, at, type);
                                   });
}

io::Task<Result<std::vector<Entry>>> list_all(ConnectionPool& connections,
                                              std::vector<Location> locations) {
  const auto replies = co_await query_all(connections, locations, xroot::dirlist_request, "*");
  if (!replies) co_return fail(replies.error());
  std::vector<Entry> entries;
  for (const auto& [server, body] : *replies) {
    const Result<> decoded = append_listing(body, entries);
    if (!decoded) co_return fail_in(server, decoded.error());
  }
  std::ranges::stable_sort(entries, {}, &Entry::name);
  entries.erase(std::ranges::unique(entries, {}, &Entry::name).begin(), entries.end());
  co_return entries;
}

io::Task<Result<std::vector<std::string>>> locate_all(ConnectionPool& connections,
                                                      std::vector<Location> locations) {
  const auto replies = co_await query_all(connections, locations, xroot::stat_request, "");
  if (!replies) co_return fail(replies.error());
  std::vector<std::string> servers;
  for (const auto& [server, body] : *replies) servers.push_back(server);
  co_return servers;
}

io::Task<Result<std::map<std::string, std::string>>> stat_everywhere(ConnectionPool& connections,
                                                                     Location location) {
  const auto& [server, path] = location;
  const auto query =
      std::make_shared<ClusterQuery>(connections, xroot::stat_request(path), "*" + path);
  co_return co_await ClusterQuery::ask(query, server);
}

}  // namespace nrs::client
