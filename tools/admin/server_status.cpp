#include "tools/admin/server_status.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <thread>

#include "io/src/fail.hpp"
#include "tools/admin/dashboard.hpp"
#include "tools/common/units.hpp"

namespace nrs::tools {
namespace {

using server::ClassReport;
using server::ServerReport;

// The usual epoch, within which every class has had its slice.
constexpr std::chrono::seconds kSampleTime{1};
constexpr std::size_t kMaxUsersListed = 100;

// One that is new has no past to compare with.
template <class Item>
const Item& earlier(const std::vector<Item>& items, const Item& now) {
  const auto found = std::ranges::find(items, now.name, &Item::name);
  return found != items.end() ? *found : now;
}

// A class that was removed and added again starts from zero.
std::uint64_t counter_delta(std::uint64_t before, std::uint64_t now) {
  return now - std::min(before, now);
}

std::int64_t per_second(std::uint64_t count, Duration time) {
  return std::llround(static_cast<double>(count) /
                      std::max(std::chrono::duration<double>(time).count(), 1e-3));
}

double part_of(double part, double whole) {
  return whole > 0 ? std::round(1000 * std::clamp(part / whole, 0.0, 1.0)) / 1000 : 0;
}

Json clients_json(ServerReport report) {
  std::ranges::sort(report.clients, std::greater(), [](const server::ClientReport& each) {
    return each.traffic.read_bytes + each.traffic.written_bytes;
  });
  Json all = Json::array();
  for (const server::ClientReport& each : report.clients) {
    const auto age = std::chrono::floor<std::chrono::seconds>(report.at - each.connected_at);
    all.push_back({{"address", each.address},
                   {"protocol", each.protocol},
                   {"user", each.user.substr(0, 256)},
                   {"tag", each.tag},
                   {"open_files", each.open_files},
                   {"read_bytes", each.traffic.read_bytes},
                   {"written_bytes", each.traffic.written_bytes},
                   {"connected_seconds", std::max<std::int64_t>(age.count(), 0)}});
  }
  return all;
}

/// What a user or a file has got between two reports.
template <class Item>
struct UsageDelta {
  const Item* item;
  server::Usage usage;
};

// The heaviest first: by device time, then by who is waiting, then by bytes from the cache.
template <class Item>
std::vector<UsageDelta<Item>> usage_deltas(const ServerReport& before, const ServerReport& now,
                                           std::vector<Item> server::UserTableReport::* list) {
  std::map<std::pair<std::uint64_t, Time>, server::Usage> known;
  for (const Item& each : before.*list) known[{each.id, each.since}] = each.usage;
  std::vector<UsageDelta<Item>> all;
  for (const Item& each : now.*list) {
    const server::Usage& total = each.usage;
    const server::Usage& then =
        known.try_emplace({each.id, each.since}, each.since >= before.at ? server::Usage() : total)
            .first->second;
    all.push_back({&each,
                   {total.read_bytes - then.read_bytes, total.written_bytes - then.written_bytes,
                    total.queued, total.requests - then.requests,
                    total.device_time - then.device_time, total.wait_time - then.wait_time}});
  }
  std::ranges::sort(all, std::greater(), [](const UsageDelta<Item>& each) {
    return std::tuple(each.usage.device_time, each.usage.queued,
                      each.usage.read_bytes + each.usage.written_bytes,
                      each.item->usage.device_time);
  });
  return all;
}

Json usage_json(const server::Usage& total, const server::Usage& recent, Duration all_device_time,
                Duration time) {
  const auto requests = static_cast<std::int64_t>(std::max<std::uint64_t>(recent.requests, 1));
  return {{"got", part_of(static_cast<double>(recent.device_time.count()),
                          static_cast<double>(all_device_time.count()))},
          {"read_bytes_per_second", per_second(recent.read_bytes, time)},
          {"written_bytes_per_second", per_second(recent.written_bytes, time)},
          {"queued", recent.queued},
          {"mean_wait_ns", recent.wait_time.count() / requests},
          {"device_ns", total.device_time.count()},
          {"read_bytes", total.read_bytes},
          {"written_bytes", total.written_bytes}};
}

}  // namespace

Json classes_json(const ServerReport& before, const ServerReport& now) {
  const auto device_time = [&](const ClassReport& each) {
    return static_cast<double>(
        (each.stats.device_time - earlier(before.classes, each).stats.device_time).count());
  };
  // The time of an idle class goes to the others.
  const auto claim = [&](const ClassReport& each) {
    return device_time(each) > 0 || each.stats.queued > 0 ? each.share : 0;
  };
  double all_time = 0;
  double all_claims = 0;
  for (const ClassReport& each : now.classes) {
    all_time += device_time(each);
    all_claims += claim(each);
  }
  Json all = Json::array();
  for (const ClassReport& each : now.classes) {
    const auto& [name, share, traffic, stats] = earlier(before.classes, each);
    const std::uint64_t dispatched = counter_delta(stats.dispatched, each.stats.dispatched);
    const Duration waited = each.stats.wait_time - stats.wait_time;
    const Duration time = now.at - before.at;
    all.push_back(
        {{"class", each.name},
         {"share", each.share},
         {"due", part_of(claim(each), all_claims)},
         {"got", part_of(device_time(each), all_time)},
         {"read_bytes_per_second",
          per_second(counter_delta(traffic.read_bytes, each.traffic.read_bytes), time)},
         {"written_bytes_per_second",
          per_second(counter_delta(traffic.written_bytes, each.traffic.written_bytes), time)},
         {"mean_wait_ns",
          dispatched > 0 ? waited.count() / static_cast<std::int64_t>(dispatched) : 0},
         {"queued", each.stats.queued},
         {"read_bytes", each.traffic.read_bytes},
         {"written_bytes", each.traffic.written_bytes},
         {"late", each.stats.late}});
  }
  return all;
}

Json devices_json(const ServerReport& before, const ServerReport& now) {
  const Duration time = now.at - before.at;
  Json all = Json::array();
  for (const server::DeviceReport& each : now.devices) {
    const server::DeviceReport& then = earlier(before.devices, each);
    all.push_back(
        {{"device", each.name},
         {"profile", format_device(each.profile)},
         {"use", part_of(static_cast<double>((each.busy - then.busy).count()),
                         static_cast<double>(time.count()))},
         {"bytes_per_second", per_second(counter_delta(then.stats.bytes, each.stats.bytes), time)},
         {"queued", each.stats.queued},
         {"expected_wait_ns", each.expected_wait.count()}});
  }
  return all;
}

Json users_json(const ServerReport& before, const ServerReport& now, std::size_t most) {
  const auto users = usage_deltas(before, now, &ServerReport::users);
  const auto files = usage_deltas(before, now, &ServerReport::files);
  Duration all_time{};
  for (const auto& each : users) all_time += each.usage.device_time;
  const Duration time = now.at - before.at;
  Json answer{{"user_count", users.size()}, {"users", Json::array()}, {"files", Json::array()}};
  for (const auto& [user, recent] : std::span(users).first(std::min(most, users.size()))) {
    answer["users"]
        .emplace_back(Json{{"user", user->name},
                           {"kind", user->kind},
                           {"issuer", user->issuer},
                           {"open_files", user->open_files}})
        .update(usage_json(user->usage, recent, all_time, time));
  }
  for (const auto& [file, recent] : std::span(files).first(std::min(most, files.size()))) {
    answer["files"]
        .emplace_back(Json{{"path", file->path}, {"user", file->user}})
        .update(usage_json(file->usage, recent, all_time, time));
  }
  return answer;
}

Json server_status(const std::string& address, const ServerReport& before,
                   const ServerReport& now) {
  Json status = common_status("server", address, now.state);
  status.update({{"policy", now.policy},
                 {"load", now.load},
                 {"connections", now.connections},
                 {"open_files", now.open_files},
                 {"read_ahead_bytes", now.read_ahead_bytes},
                 {"threads", now.threads},
                 {"engine", now.engine},
                 {"devices", devices_json(before, now)}});
  return status;
}

Result<Json> query_server(const ManagedServer& server, std::string_view command) {
  auto before = server.report(command == "clients");
  if (!before) return fail(before.error());
  if (command == "clients") return Json{{"clients", clients_json(std::move(*before))}};
  std::this_thread::sleep_for(kSampleTime);
  const auto now = server.report(false);
  if (!now) return fail(now.error());
  if (command == "status") return server_status(server.address, *before, *now);
  if (command == "users") return users_json(*before, *now, kMaxUsersListed);
  return Json{{"policy", now->policy}, {"classes", classes_json(*before, *now)}};
}

}  // namespace nrs::tools
