#pragma once

#include "tools/load/io_engine.hpp"

namespace nrs::bench {

/// One way to serve one run of jobs from the files in the working directory.
class Target : io::NonMovable {
 public:
  virtual ~Target() = default;

  [[nodiscard]] virtual bool has_scheduler() const = 0;
  /// The `directory` of a job.
  [[nodiscard]] virtual std::string directory() const = 0;
  virtual std::unique_ptr<load::IoEngine> make_engine(const load::JobInstance& instance,
                                                      const load::ThreadResources& resources,
                                                      load::IoEngine::OnDone on_done) = 0;
  /// All that a user has read and written, also in requests that have yet to end. Those are so
  /// large and so many that they would hide the rate of a slow disk.
  virtual Result<std::uint64_t> bytes_of(const std::string& user) = 0;
  /// The requests that are under way no longer count.
  virtual void abandon_requests() {}
};

}  // namespace nrs::bench
