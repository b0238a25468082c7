#pragma once

#include <deque>
#include <map>

#include <nrs/io/result.hpp>

#include "io/src/http/status_server.hpp"
#include "io/src/json.hpp"
#include "tools/admin/metrics.hpp"
#include "tools/common/report/html_page.hpp"

namespace nrs::tools {

/// The routes of --http.
class Dashboard : public http::StatusServer::Content {
 public:
  http::StatusServer::Page get(const std::string& path) final;

 protected:
  explicit Dashboard(std::uint64_t (*lost_log_lines)()) : lost_log_lines_(lost_log_lines) {}

  /// What the daemon was like in one second: `{list: [{...}, ...], ...}`.
  void add_sample(Json second);

  /// One line of a chart for each item of `list`, told apart by its field `name`.
  struct ChartSpec {
    std::string title;
    std::string unit;
    const char* list;
    const char* name;
    double (*value)(const Json& item);
    double (*target)(const Json& item) = nullptr;
  };
  [[nodiscard]] report::Chart chart(const ChartSpec& spec) const;

 private:
  /// "ready" and "overloaded" count as healthy.
  virtual Result<std::string> state() = 0;
  virtual Result<> measure(Metrics& metrics) = 0;
  virtual Result<report::HtmlPage> draw() = 0;

  std::uint64_t (*lost_log_lines_)();
  std::deque<std::pair<Time, Json>> history_;
};

/// The fields of a status that both roles have.
Json common_status(std::string_view role, const std::string& address, std::string_view state);

}  // namespace nrs::tools
