#include "client/src/requests/remote_file.hpp"

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/xroot/changes.hpp"

namespace nrs::client {

namespace {

// An open could make a stock manager stage the file from tape again, and makes dCache start a
// mover. A locate does neither.
io::Task<bool> has_further_source(Connection& redirector, std::string_view path,
                                  std::size_t known) {
  const xroot::Request request = xroot::locate_request(path, {.does_not_wait = true});
  const auto reply = co_await redirector.ask(request);
  if (!reply || reply->redirect) co_return false;
  // A capital says that it is online: S on a server, and M below a further manager.
  const std::vector<std::string_view> entries = io::split(io::before_nul(reply->body), " ");
  const auto count = [&](char kind) {
    return static_cast<std::size_t>(
        std::ranges::count(entries, kind, [](std::string_view each) { return each[0]; }));
  };
  co_return count('M') > 0 || count('S') > known;
}

}  // namespace

Result<Stat> decode_stat(std::string_view text) {
  const auto wire = xroot::Stat::decode(text);
  if (!wire) return fail(wire.error());
  Stat stat{.size = wire->size,
            .modified = std::chrono::sys_seconds(std::chrono::seconds(wire->modified)),
            .id = wire->id};
  if ((wire->flags & xroot::Stat::kOther) != 0) stat.kind = Stat::Kind::kOther;
  if ((wire->flags & xroot::Stat::kDirectory) != 0) stat.kind = Stat::Kind::kDirectory;
  return stat;
}

Result<Redirect> Redirect::decode(std::string_view body, const ServerAddress& from) {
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
  return Redirect{from.referring_to(std::move(*server)), std::string(io::without_query(tail))};
}

void TriedServers::add(const ServerAddress& server, const std::optional<Error>& failure) {
  const std::string separator = hosts_.empty() ? "" : ",";
  const bool lacks_it = failure && failure->code == std::errc::no_such_file_or_directory;
  const char* fault = lacks_it ? "enoent" : "ioerr";
  hosts_ += separator + server.host_in_url();
  reasons_ += separator + (failure ? fault : "resel");
  addresses_ += separator + server.to_string();
}

std::string TriedServers::added_to(std::string path) const {
  if (hosts_.empty()) return path;
  return io::with_query(std::move(path), fmt::format("tried={}&triedrc={}&nrs.tried={}", hosts_,
                                                     reasons_, addresses_));
}

Result<std::unique_ptr<RemoteFile>> RemoteFile::decode(std::shared_ptr<Connection> connection,
                                                       std::string_view body) {
  // The handle, eight bytes about compression, then the stat.
  constexpr std::size_t kStatAt = 12;
  const std::string_view text = io::before_nul(body.substr(std::min(kStatAt, body.size())));
  const auto stat = decode_stat(text);
  if (!stat) return fail(stat.error());
  auto file = std::make_unique<RemoteFile>();
  file->connection = std::move(connection);
  file->handle = xroot::load<xroot::FileHandle>(body.data());
  file->stat = *stat;
  file->stat_text = text;
  return file;
}

// xroot cannot withdraw an upload, but nrsd keeps none that has had a write fail. Any other server
// drops it with the connection.
RemoteFile::~RemoteFile() {
  if (is_closed || (is_unfinished && !connection->is_nrsd())) return;
  if (is_unfinished) connection->post(xroot::write_request(handle, UINT64_MAX, ""));
  connection->post(xroot::close_request(handle));
}

io::Task<Result<bool>> RemoteFile::refresh() {
  std::string new_version;
  if (connection->is_nrsd()) {
    const xroot::Request query = xroot::version_request(handle);
    const auto reply = co_await connection->ask(query);
    const std::vector<std::string_view> words =
        io::split(reply ? std::string_view(reply->body) : "", " ");
    if (words.size() == 2) {
      if (version.empty()) version = words[0];
      if (version == words[1]) co_return false;
      new_version = words[1];
    }
  }
  const xroot::Request request = xroot::stat_handle_request(handle);
  const auto reply = co_await connection->ask(request);
  const Result<Stat> now = reply ? decode_stat(reply->body) : fail(reply.error());
  if (!now) co_return new_version.empty() ? fail(now.error()) : Result<bool>(true);
  const bool has_changed =
      !new_version.empty() || now->size != stat.size || now->modified != stat.modified;
  // Only now, or a refresh that overlaps this one would end with the old size.
  version = new_version;
  stat = *now;
  stat_text = io::before_nul(reply->body);
  co_return has_changed;
}

io::Task<Result<OpenResult>> open_remote(ConnectionPool& connections, ServerAddress server,
                                         std::string path,
                                         std::optional<std::size_t> sources_so_far) {
  const auto connection = co_await connections.connect(server);
  if (!connection) co_return fail(connection.error());
  if (connections.options().page_crcs && !(*connection)->has_pages() &&
      !(*connection)->is_redirector()) {
    co_return fail(std::errc::not_supported, "the server has no page CRCs");
  }
  if (sources_so_far && (*connection)->is_redirector()) {
    co_await (*connection)->limits();
    bool is_useful = (*connection)->is_nrsd();
    if (!is_useful) {
      is_useful = co_await has_further_source(**connection, path, *sources_so_far);
    }
    if (!is_useful) {
      co_return fail(std::errc::no_such_file_or_directory, "no other server has it online");
    }
  }
  const xroot::Request request = xroot::open_request(path);
  const auto reply = co_await (*connection)->ask(request);
  if (!reply) co_return fail(reply.error());
  if (reply->redirect) {
    co_return Redirect::decode(*reply->redirect, server).map([](const Redirect& redirect) {
      return OpenResult{.redirect = redirect};
    });
  }
  auto file = RemoteFile::decode(*connection, reply->body);
  if (!file) co_return fail(file.error());
  OpenResult opened{std::move(*file)};
  opened.file->checks_pages = connections.options().page_crcs;
  opened.file->limits = co_await (*connection)->limits();
  co_return opened;
}

Error combine_failures(const std::vector<SourceReport>& sources) {
  // A server that has the file and cannot be used says more than those that lack it.
  const auto is_decisive = [](std::errc code) {
    return code == std::errc::permission_denied || code == std::errc::not_supported;
  };
  Error combined;
  for (const SourceReport& source : sources) {
    if (!source.failure) continue;
    const bool is_first = combined.message.empty();
    if (is_first || is_decisive(source.failure->code)) {
      combined.code = source.failure->code;
    } else if (combined.code != source.failure->code && !is_decisive(combined.code)) {
      combined.code = std::errc::io_error;
    }
    combined.message +=
        fmt::format("{}{}: {}", is_first ? "" : "; ", source.address, source.failure->message);
  }
  return combined;
}

}  // namespace nrs::client
