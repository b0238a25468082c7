#pragma once

#include "tools/src/nrs/plan.hpp"

namespace nrs::tools {

/// What a copy has done.
struct Summary {
  struct File {
    Transfer transfer;
    std::uint64_t size = 0;
    /// From an earlier copy.
    std::uint64_t kept = 0;
    bool was_there = false;
  };

  std::vector<File> files;
  std::vector<client::SourceReport> sources;
  double seconds = 0;
};

/// Prints the summary as the options ask, and fails if a file did.
Result<> conclude(const Summary& summary, const CopyOptions& options);

}  // namespace nrs::tools
