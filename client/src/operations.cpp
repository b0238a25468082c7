#include "client/src/operations.hpp"

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::client {
namespace {

constexpr int kMaxRedirects = 16;
// Some ten million entries.
constexpr std::size_t kMaxListing = 1 << 30;

struct Located {
  std::shared_ptr<Connection> connection;
  std::string body;
};

struct Redirect {
  io::Endpoint server;
  std::string query;
};

Result<Redirect> decode_redirect(std::string_view body) {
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

io::Task<Result<Located>> ask_following_redirects(Connections& connections, io::Endpoint server,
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
    if (!reply->redirect) co_return Located{std::move(*connection), std::move(reply->body)};

    const auto redirect = decode_redirect(*reply->redirect);
    if (!redirect) co_return explain(redirect.error());
    server = redirect->server;
    request.payload = io::with_query(path, redirect->query);
  }
  co_return fail(std::errc::too_many_symbolic_link_levels, "more than {} redirects", kMaxRedirects);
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

RemoteFile::~RemoteFile() {
  if (!connection_) return;
  const auto ignored = std::make_shared<TextSink>(Connection::kMaxReply);
  connection_->call(xroot::close_request(handle_), *ignored, [ignored](const Result<Answer>&) {});
}

io::Task<Result<RemoteFile>> open_remote(Connections& connections, io::Endpoint server,
                                         std::string path) {
  const xroot::Request request = xroot::open_request(path);
  auto reply =
      co_await ask_following_redirects(connections, server, request, Connection::kMaxReply);
  if (!reply) co_return fail(reply.error());
  // The handle, eight bytes about compression, then the stat.
  constexpr std::size_t kStatAt = 12;
  const std::string_view body = reply->body;
  const auto stat = decode_stat(body.substr(std::min(kStatAt, body.size())));
  if (!stat) co_return fail(stat.error());
  co_return RemoteFile(reply->connection, xroot::load<xroot::FileHandle>(body.data()), stat->size);
}

io::Task<Result<Stat>> stat_remote(Connections& connections, io::Endpoint server,
                                   std::string path) {
  const xroot::Request request = xroot::stat_request(path);
  const auto reply =
      co_await ask_following_redirects(connections, server, request, Connection::kMaxReply);
  co_return reply ? decode_stat(reply->body) : fail(reply.error());
}

io::Task<Result<std::vector<Entry>>> list_remote(Connections& connections, io::Endpoint server,
                                                 std::string path) {
  const xroot::Request request = xroot::dirlist_request(path);
  const auto reply = co_await ask_following_redirects(connections, server, request, kMaxListing);
  co_return reply ? decode_listing(reply->body) : fail(reply.error());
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
