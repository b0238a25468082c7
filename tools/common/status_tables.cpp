#include "tools/common/status_tables.hpp"

#include <fmt/core.h>

#include "tools/common/report/charts.hpp"
#include "tools/common/units.hpp"

namespace nrs::tools {
namespace {

std::string as_is(const Json& value) {
  const std::string text = value.is_string() ? value.get<std::string>() : value.dump();
  return text.empty() ? "-" : text;
}
std::string as_size(const Json& bytes) { return format_size(bytes); }
std::string as_bandwidth(const Json& rate) { return format_count(rate, " ") + "B/s"; }
std::string as_percent(const Json& part) {
  return fmt::format("{:.0f}%", 100 * part.get<double>());
}
std::string as_wait(const Json& ns) { return ns == 0 ? "-" : report::format_latency(ns); }

std::string as_age(const Json& value) {
  const std::uint64_t seconds = value;
  if (seconds < 120) return fmt::format("{} s", seconds);
  if (seconds < 2 * 3600) return fmt::format("{} min", seconds / 60);
  if (seconds < 48 * 3600) return fmt::format("{} h", seconds / 3600);
  return fmt::format("{} days", seconds / 3600 / 24);
}

struct Column {
  const char* title;
  const char* field;
  std::string (*format)(const Json&) = as_is;
};

/// `columns`, and then those for what a user or a file has got.
std::vector<Column> with_usage(std::vector<Column> columns) {
  columns.insert(columns.end(), {{"device time", "got", as_percent},
                                 {"read", "read_bytes_per_second", as_bandwidth},
                                 {"written", "written_bytes_per_second", as_bandwidth},
                                 {"queued", "queued"},
                                 {"mean wait", "mean_wait_ns", as_wait}});
  return columns;
}

Rows tabulate(const Json& items, const std::vector<Column>& columns) {
  Rows rows(1);
  for (const Column& column : columns) rows[0].emplace_back(column.title);
  for (const Json& item : items) {
    std::vector<std::string>& row = rows.emplace_back();
    for (const Column& column : columns) {
      // A daemon of an earlier release may lack a field.
      row.push_back(item.contains(column.field) ? column.format(item.at(column.field)) : "-");
    }
  }
  return rows;
}

}  // namespace

std::string status_summary(const Json& status) {
  const auto field = [&](const char* name) { return as_is(status.at(name)); };
  const std::string common =
      fmt::format("nrsd {}, {} on {}, up {}: {}.", field("version"), field("role"),
                  field("address"), as_age(status.at("uptime_seconds")), field("state"));
  if (status.at("role") == "redirector") {
    return fmt::format("{}\nMembers: {} ready of {}, on {}.", common, field("ready_members"),
                       field("member_count"), field("cms_address"));
  }
  return fmt::format("{}\nPolicy {}, load {}, connections {}, open files {}, threads {} on {}.",
                     common, field("policy"), field("load"), field("connections"),
                     field("open_files"), field("threads"), field("engine"));
}

Rows class_rows(const Json& classes) {
  return tabulate(classes, {{"class", "class"},
                            {"share", "share"},
                            {"due", "due", as_percent},
                            {"got", "got", as_percent},
                            {"read", "read_bytes_per_second", as_bandwidth},
                            {"written", "written_bytes_per_second", as_bandwidth},
                            {"queued", "queued"},
                            {"mean wait", "mean_wait_ns", as_wait},
                            {"missed deadlines", "late"}});
}

Rows device_rows(const Json& devices) {
  return tabulate(devices, {{"device", "device"},
                            {"use", "use", as_percent},
                            {"bandwidth", "bytes_per_second", as_bandwidth},
                            {"queued", "queued"},
                            {"expected wait", "expected_wait_ns", as_wait},
                            {"profile", "profile"}});
}

Rows client_rows(const Json& clients) {
  return tabulate(clients, {{"client", "address"},
                            {"protocol", "protocol"},
                            {"user", "user"},
                            {"tag", "tag"},
                            {"files", "open_files"},
                            {"read", "read_bytes", as_size},
                            {"written", "written_bytes", as_size},
                            {"connected", "connected_seconds", as_age}});
}

Rows user_rows(const Json& users) {
  Json named = users;
  for (Json& user : named) {
    const std::string issuer = user.value("issuer", "");
    if (!issuer.empty()) user["user"] = fmt::format("{} of {}", user.value("user", ""), issuer);
  }
  std::vector<Column> columns = with_usage({{"user", "user"}});
  columns.push_back({"files", "open_files"});
  return tabulate(named, columns);
}

Rows file_rows(const Json& files) {
  return tabulate(files, with_usage({{"file", "path"}, {"user", "user"}}));
}

Rows member_rows(const Json& members) {
  return tabulate(members, {{"member", "address"},
                            {"role", "role"},
                            {"state", "state"},
                            {"load", "load"},
                            {"free", "free_bytes", as_size},
                            {"reads", "reads"},
                            {"writes", "writes"}});
}

}  // namespace nrs::tools
