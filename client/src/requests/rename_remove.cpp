#include "client/src/requests/rename_remove.hpp"

#include <algorithm>

#include "io/src/fail.hpp"
#include "io/src/file.hpp"
#include "io/src/text.hpp"
#include "io/src/xroot/changes.hpp"

namespace nrs::client {
namespace {

struct ReplicaStat {
  ServerAddress server;
  std::string stat;
};
using ReplicaStats = std::vector<ReplicaStat>;

/// What has come of one change at several holders.
struct ChangeResult {
  bool anywhere = false;
  Result<> everywhere{};
};

io::Task<Result<>> change_at(ConnectionPool& connections, const ServerAddress& server,
                             xroot::Request request) {
  const auto answered = co_await ask_following_redirects(connections, server, request);
  if (!answered) co_return fail_in(server.to_string(), answered.error());
  co_return Result<>();
}

io::Task<bool> is_pool(ConnectionPool& connections, const ServerAddress& server) {
  const auto connection = co_await connections.connect(server);
  co_return connection && (*connection)->is_redirector();
}

io::Task<Result<ReplicaStats>> find_replicas(ConnectionPool& connections, const Location& location,
                                             bool may_be_none) {
  const auto stats = co_await stat_everywhere(connections, location);
  if (may_be_none && is_missing(stats)) co_return ReplicaStats();
  if (!stats) co_return fail_in(location.server.to_string(), stats.error());
  if (stats->empty() && !may_be_none) {
    co_return fail_errno(io::without_query(location.path), ENOENT);
  }
  ReplicaStats replicas;
  for (const auto& [address, stat] : *stats) {
    auto member = io::Endpoint::parse(address, xroot::kDefaultPort);
    if (!member) co_return fail(member.error());
    replicas.push_back({location.server.referring_to(std::move(*member)), stat});
  }
  co_return replicas;
}

Stat::Kind kind_of(const ReplicaStat& replica) {
  return decode_stat(replica.stat).value_or(Stat()).kind;
}

// One server would refuse these by itself.
Result<> check_kinds(const ReplicaStats& of_old_name, const ReplicaStats& of_new_name,
                     std::string_view new_path) {
  const bool moves_directory = kind_of(of_old_name.front()) == Stat::Kind::kDirectory;
  for (const ReplicaStat& each : of_new_name) {
    if (moves_directory == (kind_of(each) == Stat::Kind::kDirectory)) continue;
    return fail_errno(io::without_query(new_path), moves_directory ? ENOTDIR : EISDIR);
  }
  return {};
}

// The rest of a stat changes when the file is only read.
bool is_same_file(std::string_view a, std::string_view b) {
  const auto key = [](std::string_view text) {
    const Stat stat = decode_stat(text).value_or(Stat());
    return std::tuple(stat.id, stat.size, stat.modified);
  };
  return key(a) == key(b);
}

// One at a time, because on a shared file system the first does it for all. The others then have
// nothing under that name, or a newer file, which is left alone. A holder that refuses is tried
// again at the end for the same reason.
io::Task<ChangeResult> change_each(ConnectionPool& connections, ReplicaStats replicas,
                                   const std::string& path, const xroot::Request& request) {
  const xroot::Request stat_request = xroot::stat_request(path);
  const std::size_t count = replicas.size();
  ChangeResult changed;
  for (std::size_t i = 0; i < replicas.size(); ++i) {
    const ReplicaStat replica = replicas[i];
    if (changed.anywhere) {
      const auto now = co_await ask_following_redirects(connections, replica.server, stat_request);
      if (is_missing(now) || (now && !is_same_file(now->body, replica.stat))) continue;
    }
    const Result<> done = co_await change_at(connections, replica.server, request);
    if (done || (changed.anywhere && is_missing(done))) {
      changed.anywhere = true;
    } else if (i + 1 < count && !changed.anywhere) {
      replicas.push_back(replica);
    } else if (changed.everywhere) {
      changed.everywhere = done;
    }
  }
  co_return changed;
}

// Those that have the old name too replace the file in one step, by the rename itself.
ReplicaStats files_to_replace(ReplicaStats of_new_name, const ReplicaStats& of_old_name) {
  std::erase_if(of_new_name, [&](const ReplicaStat& each) {
    return std::ranges::count(of_old_name, each.server, &ReplicaStat::server) > 0 ||
           kind_of(each) != Stat::Kind::kFile;
  });
  return of_new_name;
}

}  // namespace

io::Task<Result<>> remove_everywhere(ConnectionPool& connections, Location location) {
  const xroot::Request removal = xroot::remove_request(location.path);
  if (!co_await is_pool(connections, location.server)) {
    co_return co_await change_at(connections, location.server, removal);
  }
  const auto replicas = co_await find_replicas(connections, location, /*may_be_none=*/false);
  if (!replicas) co_return fail(replicas.error());
  const ChangeResult removed = co_await change_each(connections, *replicas, location.path, removal);
  co_return removed.everywhere;
}

// A file in the way gets a hidden name before the rename, and is removed under that name.
io::Task<Result<>> rename_everywhere(ConnectionPool& connections, Location location,
                                     std::string new_path) {
  const xroot::Request move = xroot::rename_request(location.path, new_path);
  if (!co_await is_pool(connections, location.server)) {
    co_return co_await change_at(connections, location.server, move);
  }
  const Location target{location.server, new_path};
  const auto replaced = co_await find_replicas(connections, target, /*may_be_none=*/true);
  if (!replaced) co_return fail(replaced.error());
  const auto sources = co_await find_replicas(connections, location, /*may_be_none=*/false);
  if (!sources) co_return fail(sources.error());
  if (Result<> alike = check_kinds(*sources, *replaced, new_path); !alike) co_return alike;

  const ReplicaStats others = files_to_replace(*replaced, *sources);
  const std::string aside = new_path.substr(0, new_path.rfind('/') + 1) + io::hidden_name(".old");
  const xroot::Request set_aside = xroot::rename_request(new_path, aside);
  const ChangeResult cleared = co_await change_each(connections, others, new_path, set_aside);
  ChangeResult moved{.everywhere = cleared.everywhere};
  if (moved.everywhere) moved = co_await change_each(connections, *sources, location.path, move);
  if (!cleared.anywhere) co_return moved.everywhere;

  // A rename that seems to have failed may have been made, so nothing is put back over a file.
  const xroot::Request last =
      moved.anywhere ? xroot::remove_request(aside) : xroot::rename_request(aside, new_path);
  const xroot::Request stat_request = xroot::stat_request(new_path);
  for (const ReplicaStat& each : others) {
    const auto taken = co_await ask_following_redirects(connections, each.server, stat_request);
    if (!moved.anywhere && !is_missing(taken)) continue;
    const Result<> done = co_await change_at(connections, each.server, last);
    if (done || is_missing(done)) continue;
    co_return fail_in(fmt::format("the earlier {} is left as {}", new_path, aside), done.error());
  }
  co_return moved.everywhere;
}

}  // namespace nrs::client
