#pragma once

#include <span>

#include <nrs/client/client.hpp>

#include "io/src/unique_fd.hpp"
#include "tools/load/job.hpp"

namespace nrs::load {

/// The local copies that a job's `compare` option names, to check what it reads. Calls block.
class Comparison {
 public:
  /// `compare` is one file, or a directory that holds each remote path and each local file's name.
  static Result<Comparison> open(const JobInstance& instance);

  Result<> check(std::size_t file, std::span<const client::Range> ranges);

 private:
  struct Copy {
    std::string path;
    io::UniqueFd fd;
  };

  std::vector<Copy> copies_;
  std::vector<std::byte> expected_;
};

}  // namespace nrs::load
