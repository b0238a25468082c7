#include "tools/admin/server_dashboard.hpp"

#include <algorithm>

#include "io/src/fail.hpp"
#include "tools/admin/dashboard.hpp"
#include "tools/admin/server_status.hpp"
#include "tools/common/status_tables.hpp"

namespace nrs::tools {
namespace {

using server::ServerReport;

constexpr std::size_t kSecondsInTables = 5;
constexpr std::size_t kUsersInTables = 15;
constexpr std::size_t kUsersInMetrics = 32;

void measure_class(Metrics& metrics, const server::ClassReport& each) {
  const Metrics::Labels labels{{"class", each.name}};
  metrics.add("class_share", "Its weight under timeslice.", labels, 1.0 * each.share);
  metrics.add("class_read_bytes_total", "From devices and from the cache.", labels,
              each.traffic.read_bytes);
  metrics.add("class_written_bytes_total", "Taken from clients.", labels,
              each.traffic.written_bytes);
  metrics.add("class_device_seconds_total", "The cost of what was dispatched.", labels,
              each.stats.device_time);
  metrics.add("class_missed_deadlines_total", "Completed after their nrs.deadline.", labels,
              each.stats.late);
  metrics.add("class_queued_requests", "Waiting for a device.", labels, each.stats.queued);
  metrics.add_waits("class_queue_wait_seconds", "From arrival to dispatch.", labels, each.stats);
}

void measure_device(Metrics& metrics, const server::DeviceReport& each) {
  const Metrics::Labels labels{{"device", each.name}};
  metrics.add("device_busy_seconds_total", "With any request in flight.", labels, each.busy);
  metrics.add("device_bytes_total", "Dispatched, in both directions.", labels, each.stats.bytes);
  metrics.add("device_requests_total", "Dispatched, in both directions.", labels,
              each.stats.dispatched);
  metrics.add("device_queued_requests", "Waiting for it.", labels, each.stats.queued);
  metrics.add("device_expected_wait_seconds", "For a request that arrives now.", labels,
              each.expected_wait);
}

// A scrape fails whole on a label that is not UTF-8, or on two series with the same labels.
std::string as_label(std::string_view name) {
  std::string label;
  for (const char c : name) {
    const bool is_plain = c >= ' ' && c <= '~' && c != '%';
    label += is_plain ? std::string(1, c) : fmt::format("%{:02X}", static_cast<unsigned char>(c));
  }
  return label;
}

// Those with the most device time in all, so that the labels seldom change.
void measure_users(Metrics& metrics, std::vector<server::UserReport> users) {
  metrics.add("server_users", "With a file open in the last five minutes.", {}, users.size());
  std::ranges::sort(users, std::greater(), [](const server::UserReport& each) {
    return std::pair(each.usage.device_time, each.usage.read_bytes + each.usage.written_bytes);
  });
  for (const server::UserReport& each :
       std::span(users).first(std::min(users.size(), kUsersInMetrics))) {
    const Metrics::Labels labels{{"user", as_label(each.name)},
                                 {"kind", std::string(each.kind)},
                                 {"issuer", as_label(each.issuer)}};
    const server::Usage& usage = each.usage;
    metrics.add("user_read_bytes_total", "From devices and from the cache.", labels,
                usage.read_bytes);
    metrics.add("user_written_bytes_total", "Taken from the user.", labels, usage.written_bytes);
    metrics.add("user_device_seconds_total", "The cost of what has ended.", labels,
                usage.device_time);
    metrics.add("user_requests_total", "That have had their turn at a device.", labels,
                usage.requests);
    metrics.add("user_queue_wait_seconds_total", "From arrival to dispatch.", labels,
                usage.wait_time);
    metrics.add("user_queued_requests", "Waiting for a device.", labels, usage.queued);
  }
}

double megabytes_a_second(const Json& item) {
  return (item.value("read_bytes_per_second", 0.0) + item.value("written_bytes_per_second", 0.0)) /
         1e6;
}

class ServerDashboard final : public Dashboard {
 public:
  explicit ServerDashboard(ManagedServer server)
      : Dashboard(server.lost_log_lines), server_(std::move(server)) {}

  void each_second() override {
    auto now = server_.report(false);
    if (!now) return;
    if (!recent_.empty()) {
      add_sample({{"classes", classes_json(recent_.back(), *now)},
                  {"devices", devices_json(recent_.back(), *now)}});
    }
    recent_.push_back(std::move(*now));
    if (recent_.size() > kSecondsInTables) recent_.pop_front();
  }

 private:
  Result<std::string> state() override {
    return server_.report(false).map(
        [](const ServerReport& now) { return std::string(now.state); });
  }

  Result<> measure(Metrics& metrics) override {
    return server_.report(false).map([&](const ServerReport& now) {
      metrics.add("server_info", "Always 1.",
                  {{"policy", now.policy}, {"engine", std::string(now.engine)}}, 1.0);
      metrics.add("server_draining", "1 while it sends clients away.", {},
                  now.state == "draining" ? 1.0 : 0.0);
      metrics.add("server_load", "From 0 to 100, as managers are told.", {}, 1.0 * now.load);
      metrics.add("server_connections", "Of clients.", {}, now.connections);
      metrics.add("server_open_files", "Of xroot clients.", {}, now.open_files);
      for (const server::ClassReport& each : now.classes) measure_class(metrics, each);
      for (const server::DeviceReport& each : now.devices) measure_device(metrics, each);
      measure_users(metrics, now.users);
    });
  }

  Result<report::HtmlPage> draw() override {
    const auto now = server_.report(false);
    if (!now) return fail(now.error());
    const ServerReport& before = recent_.empty() ? *now : recent_.front();
    const Json status = server_status(server_.address, before, *now);
    report::HtmlPage page(fmt::format("{} on {}", server_.program, server_.address));
    page.add_paragraph(status_summary(status));
    page.add_table(class_rows(classes_json(before, *now)));
    const Json heaviest = users_json(before, *now, kUsersInTables);
    if (!now->users.empty()) page.add_table(user_rows(heaviest.at("users")));
    if (!now->files.empty()) page.add_table(file_rows(heaviest.at("files")));
    page.add_chart(chart({"Bandwidth", "MB/s", "classes", "class", megabytes_a_second}));
    page.add_chart(chart({"Device time: got, and due by the shares (dashed)", "%", "classes",
                          "class", [](const Json& item) { return 100 * item.value("got", 0.0); },
                          [](const Json& item) { return 100 * item.value("due", 0.0); }}));
    page.add_chart(chart({"Mean wait in the queue", "ms", "classes", "class",
                          [](const Json& item) { return item.value("mean_wait_ns", 0.0) / 1e6; }}));
    if (now->devices.empty()) return page;
    page.add_chart(chart({"Device use", "%", "devices", "device",
                          [](const Json& item) { return 100 * item.value("use", 0.0); }}));
    page.add_table(device_rows(status.at("devices")));
    return page;
  }

  ManagedServer server_;
  std::deque<ServerReport> recent_;
};

}  // namespace

std::unique_ptr<http::StatusServer::Content> server_dashboard(ManagedServer server) {
  return std::make_unique<ServerDashboard>(std::move(server));
}

}  // namespace nrs::tools
