#pragma once

#include <vector>

#include "tools/load/job.hpp"

namespace nrs::load {

/// Chooses the file of each request, by `file_service_type` and `openfiles`.
class FileSelector {
 public:
  FileSelector(const Job& job, std::size_t files) : job_(&job), files_(files) { begin_pass(); }

  /// Whether a file that has been gone through sits out until the others have. Otherwise the
  /// popular ones are gone through again and again.
  [[nodiscard]] bool serves_each_once() const {
    return job_->file_distribution.kind == Distribution::Kind::kUniform;
  }
  [[nodiscard]] bool is_pass_over() const { return open_.empty(); }
  void begin_pass();

  /// The pass must not be over.
  std::size_t next(io::Random& random);
  /// The file that next() last gave has been gone through.
  void finish_file();

 private:
  const Job* job_;
  std::size_t files_;
  std::vector<std::size_t> open_;
  std::size_t unopened_ = 0;  // the first that has yet to be in `open_`
  std::size_t current_ = 0;   // these two are places in `open_`
  std::size_t following_ = 0;
  std::uint32_t requests_left_ = 0;
};

}  // namespace nrs::load
