#include "client/src/operations.hpp"

#include <algorithm>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::client {
namespace {

constexpr Duration kHeadStart = 200ms;
// Some ten million entries.
constexpr std::size_t kMaxListing = 1 << 30;

io::Task<Result<std::string>> ask_following_redirects(Connections& connections, io::Endpoint server,
                                                      xroot::Request request, std::size_t limit) {
  const std::string path = request.payload;
  for (int hops = 0; hops <= kMaxRedirects; ++hops) {
    const auto explain = [&](const Error& error) {
      return hops == 0 ? fail(error) : fail_in("redirected to " + server.to_string(), error);
    };
    auto connection = co_await connections.connect(server);
    if (!connection) co_return explain(connection.error());
    auto reply = co_await (*connection)->ask(request, limit);
    if (!reply) co_return explain(reply.error());
    if (!reply->redirect) co_return std::move(reply->body);

    const auto redirect = Redirect::decode(*reply->redirect);
    if (!redirect) co_return explain(redirect.error());
    server = redirect->server;
    request.payload = io::with_query(path, redirect->query);
  }
  co_return fail(too_many_redirects());
}

/// One question to several servers. It outlives the asker if some are slow.
struct Inquiry {
  explicit Inquiry(io::Loop& loop) : changed(loop) {}

  io::Signal changed;
  std::optional<std::string> answer;
  std::vector<SourceReport> failures;
};

io::Detached inquire(std::shared_ptr<Inquiry> inquiry, Connections& connections,
                     io::Endpoint server, xroot::Request request, std::size_t limit) {
  Result<std::string> reply = co_await ask_following_redirects(connections, server, request, limit);
  if (!reply) {
    inquiry->failures.push_back({.address = server.to_string(), .failure = reply.error()});
  } else if (!inquiry->answer) {
    inquiry->answer = std::move(*reply);
  }
  inquiry->changed.notify();
}

// In order, but a server that is slow does not keep the next from being asked.
io::Task<Result<std::string>> ask_any(Connections& connections, std::vector<Location> locations,
                                      xroot::Request (*request)(std::string_view),
                                      std::size_t limit) {
  std::ranges::stable_partition(locations, [&](const Location& location) {
    return !connections.is_silent_for(location.server, kHeadStart);
  });
  const auto inquiry = std::make_shared<Inquiry>(connections.loop());
  io::Timer head_start([&] { inquiry->changed.notify(); });
  for (std::size_t asked = 0; !inquiry->answer;) {
    const bool all_failed = inquiry->failures.size() == asked;
    if (asked < locations.size() && (all_failed || !head_start.armed())) {
      const Location& next = locations[asked++];
      connections.loop().arm(head_start, kHeadStart);
      inquire(inquiry, connections, next.server, request(next.path), limit);
    } else if (all_failed) {
      co_return fail(combine_failures(inquiry->failures));
    } else {
      co_await inquiry->changed.wait();
    }
  }
  co_return std::move(*inquiry->answer);
}

Result<Stat> decode_stat(std::string_view text) {
  const auto wire = xroot::Stat::decode(text);
  if (!wire) return fail(wire.error());
  Stat stat{.size = wire->size,
            .modified = std::chrono::sys_seconds(std::chrono::seconds(wire->modified))};
  if ((wire->flags & xroot::Stat::kOther) != 0) stat.kind = Stat::Kind::kOther;
  if ((wire->flags & xroot::Stat::kDirectory) != 0) stat.kind = Stat::Kind::kDirectory;
  return stat;
}

Result<std::vector<Entry>> decode_listing(std::string_view body) {
  std::vector<std::string_view> lines = io::split(io::before_nul(body), "\n");
  std::vector<Entry> entries;
  // In an empty listing the last newline has become the closing NUL.
  if (!body.starts_with(xroot::kStatListingStart.substr(0, xroot::kStatListingStart.size() - 1))) {
    for (const std::string_view name : lines) entries.push_back({std::string(name)});
    return entries;
  }
  if (lines.size() % 2 != 0) return fail(std::errc::protocol_error, "malformed listing");
  for (std::size_t i = 2; i < lines.size(); i += 2) {
    const auto stat = decode_stat(lines[i + 1]);
    if (!stat) return fail(stat.error());
    entries.push_back({std::string(lines[i]), *stat});
  }
  return entries;
}

}  // namespace

Error too_many_redirects() {
  return {std::errc::too_many_symbolic_link_levels,
          fmt::format("more than {} redirects", kMaxRedirects)};
}

Result<Redirect> Redirect::decode(std::string_view body) {
  const int port = body.size() > 4 ? xroot::load<std::int32_t>(body.data()) : -1;
  if (port < 0 || port > UINT16_MAX) {
    return fail(std::errc::not_supported, "the server redirects to something other than a host");
  }
  // The host may be followed by a query for the path, and then by a token for the login.
  const std::string_view rest = io::before_nul(body.substr(4));
  const std::string_view host = io::without_query(rest);
  const std::string_view tail = rest.substr(std::min(host.size() + 1, rest.size()));
  auto server =
      io::Endpoint::parse(host, port == 0 ? xroot::kDefaultPort : static_cast<std::uint16_t>(port));
  if (!server) return fail_in("malformed redirect", server.error());
  return Redirect{std::move(*server), std::string(io::without_query(tail))};
}

RemoteFile::~RemoteFile() {
  const auto ignored = std::make_shared<TextSink>(Connection::kMaxReply);
  connection->call(xroot::close_request(handle), *ignored, [ignored](const Result<Answer>&) {});
}

io::Task<Result<Opened>> open_remote(Connections& connections, io::Endpoint server,
                                     std::string path) {
  const auto connection = co_await connections.connect(server);
  if (!connection) co_return fail(connection.error());
  const xroot::Request request = xroot::open_request(path);
  const auto reply = co_await (*connection)->ask(request);
  if (!reply) co_return fail(reply.error());
  if (reply->redirect) {
    co_return Redirect::decode(*reply->redirect).map([](const Redirect& redirect) {
      return Opened{.redirect = redirect};
    });
  }
  // The handle, eight bytes about compression, then the stat.
  constexpr std::size_t kStatAt = 12;
  const std::string_view body = reply->body;
  const auto stat = decode_stat(body.substr(std::min(kStatAt, body.size())));
  if (!stat) co_return fail(stat.error());
  Opened opened{std::make_unique<RemoteFile>()};
  opened.file->connection = *connection;
  opened.file->handle = xroot::load<xroot::FileHandle>(body.data());
  opened.file->stat = *stat;
  opened.file->limits = co_await (*connection)->limits();
  co_return opened;
}

io::Task<Result<Stat>> stat_any(Connections& connections, std::vector<Location> locations) {
  co_return (co_await ask_any(connections, locations, xroot::stat_request, Connection::kMaxReply))
      .and_then(decode_stat);
}

io::Task<Result<std::vector<Entry>>> list_any(Connections& connections,
                                              std::vector<Location> locations) {
  co_return (co_await ask_any(connections, locations, xroot::dirlist_request, kMaxListing))
      .and_then(decode_listing);
}

Error combine_failures(const std::vector<SourceReport>& sources) {
  Error combined;
  for (const SourceReport& source : sources) {
    if (!source.failure) continue;
    const bool is_first = combined.message.empty();
    const bool agrees = is_first || combined.code == source.failure->code;
    combined.code = agrees ? source.failure->code : std::errc::io_error;
    combined.message +=
        fmt::format("{}{}: {}", is_first ? "" : "; ", source.address, source.failure->message);
  }
  return combined;
}

}  // namespace nrs::client
