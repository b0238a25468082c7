// A daemon's answers as words and tables, for nrs ctl and for the status page.
#pragma once

#include "io/src/json.hpp"
#include "tools/common/report/table.hpp"

namespace nrs::tools {

using report::Rows;

std::string status_summary(const Json& status);
Rows class_rows(const Json& classes);
Rows device_rows(const Json& devices);
Rows client_rows(const Json& clients);
Rows user_rows(const Json& users);
Rows file_rows(const Json& files);
Rows member_rows(const Json& members);

}  // namespace nrs::tools
