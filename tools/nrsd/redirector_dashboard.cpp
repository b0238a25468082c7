#include "tools/nrsd/redirector_dashboard.hpp"

#include <algorithm>

#include "tools/admin/dashboard.hpp"
#include "tools/common/status_tables.hpp"
#include "tools/nrsd/logging.hpp"

namespace nrs::tools {
namespace {

using server::MemberReport;

class RedirectorDashboard final : public Dashboard {
 public:
  explicit RedirectorDashboard(const server::Redirector& redirector)
      : Dashboard(lost_log_lines), redirector_(redirector) {}

  void each_second() override {
    Json members = Json::array();
    std::map<std::string, std::uint64_t> before = std::exchange(sent_, {});
    for (const MemberReport& each : redirector_.members()) {
      const std::uint64_t sent = sent_[each.address] = each.reads + each.writes;
      members.push_back({{"address", each.address},
                         {"load", each.load},
                         {"sent", sent - std::min(before[each.address], sent)}});
    }
    add_sample({{"members", std::move(members)}});
  }

 private:
  Result<std::string> state() override { return redirector_status(redirector_).value("state", ""); }

  Result<> measure(Metrics& metrics) override {
    const std::vector<MemberReport> members = redirector_.members();
    metrics.add("pool_members", "In any state.", {}, members.size());
    for (const MemberReport& each : members) {
      const Metrics::Labels labels{{"member", each.address}};
      metrics.add("member_ready", "1 if it can be given clients.", labels,
                  each.state == "ready" ? 1.0 : 0.0);
      metrics.add("member_load", "From 0 to 100.", labels, 1.0 * each.load);
      metrics.add("member_free_bytes", "On its emptiest file system.", labels, each.free_bytes);
      metrics.add("member_readers_total", "Sent there since it joined.", labels, each.reads);
      metrics.add("member_writers_total", "Sent there since it joined.", labels, each.writes);
    }
    return {};
  }

  Result<report::HtmlPage> draw() override {
    report::HtmlPage page("nrsd redirector on " + redirector_.address());
    page.add_paragraph(status_summary(redirector_status(redirector_)));
    page.add_table(member_rows(members_json(redirector_.members())));
    page.add_chart(chart({"Load", "0 to 100", "members", "address",
                          [](const Json& item) { return item.value("load", 0.0); }}));
    page.add_chart(chart({"Traffic", "clients sent a second", "members", "address",
                          [](const Json& item) { return item.value("sent", 0.0); }}));
    return page;
  }

  const server::Redirector& redirector_;
  std::map<std::string, std::uint64_t> sent_;
};

}  // namespace

Json members_json(const std::vector<MemberReport>& members) {
  Json all = Json::array();
  for (const MemberReport& each : members) {
    all.push_back({{"address", each.address},
                   {"role", each.is_supervisor ? "supervisor" : "server"},
                   {"state", each.state},
                   {"load", each.load},
                   {"free_bytes", each.free_bytes},
                   {"reads", each.reads},
                   {"writes", each.writes}});
  }
  return all;
}

Json redirector_status(const server::Redirector& redirector) {
  const std::vector<MemberReport> members = redirector.members();
  const auto ready = std::ranges::count(members, "ready", &MemberReport::state);
  const bool is_busy = std::ranges::count(members, "overloaded", &MemberReport::state) > 0;
  const std::string_view otherwise = is_busy ? "overloaded" : "empty";
  Json status = common_status("redirector", redirector.address(), ready > 0 ? "ready" : otherwise);
  status.update({{"cms_address", redirector.cms_address()},
                 {"member_count", members.size()},
                 {"ready_members", ready}});
  return status;
}

std::unique_ptr<http::StatusServer::Content> redirector_dashboard(
    const server::Redirector& redirector) {
  return std::make_unique<RedirectorDashboard>(redirector);
}

}  // namespace nrs::tools
