#pragma once

#include "tools/common/status_line.hpp"
#include "tools/load/workload_runner.hpp"

namespace nrs::bench {

/// Runs the steps of a benchmark, and shows on standard error how far they have come.
class Steps {
 public:
  explicit Steps(unsigned count) : count_(count) {}

  /// Runs jobs together, each given as options with spaces between them. The result has one entry
  /// for each job, whose `job` is null.
  Result<std::vector<load::JobStats>> run(const std::string& name,
                                          const std::vector<std::string>& jobs,
                                          load::RunOptions options = {});

 private:
  unsigned count_;
  unsigned begun_ = 0;
  bool is_terminal_ = isatty(STDERR_FILENO) != 0;
};

}  // namespace nrs::bench
