#pragma once

#include <string>
#include <vector>

#include <nrs/io/result.hpp>

namespace nrs::load {

struct Arguments {
  /// Job files and job options; see read_workload().
  std::vector<std::string> jobs;
  bool json = false;
  bool parse_only = false;
  std::string output;
  std::string report;
  /// Zero means one for each core.
  std::size_t threads = 0;
};

/// `nrs load`.
Result<> run(const Arguments& arguments);

}  // namespace nrs::load
