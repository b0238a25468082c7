#pragma once

#include <string_view>

#include <nrs/server/stats.hpp>

namespace nrs::server {

struct UsageReport {
  /// With `since`, it finds the same one in another report.
  std::uint64_t id = 0;
  Time since;
  Usage usage;
};

struct UserReport : UsageReport {
  std::string_view kind;
  std::string name;
  std::string issuer;
  std::size_t open_files = 0;
};

/// Of an open file that has lately used its device.
struct FileReport : UsageReport {
  std::string path;
  std::string user;
};

/// Who has used the server lately, and for which files.
struct UserTableReport {
  Time at;
  std::vector<UserReport> users{};
  std::vector<FileReport> files{};
};

}  // namespace nrs::server
