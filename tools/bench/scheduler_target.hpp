#pragma once

#include <nrs/server/server.hpp>

#include "tools/bench/target.hpp"

namespace nrs::bench {

/// Serves as nrsd does with its defaults: it is the same server, on loopback.
class SchedulerTarget final : public Target {
 public:
  /// It serves the parent of the working directory, and admits only those who know the latter's
  /// name. So that must be a secret.
  static Result<std::unique_ptr<SchedulerTarget>> start();

  SchedulerTarget(server::Server server, std::string url)
      : server_(std::move(server)), url_(std::move(url)) {}

  [[nodiscard]] bool has_scheduler() const override { return true; }
  [[nodiscard]] std::string directory() const override { return url_; }
  std::unique_ptr<load::IoEngine> make_engine(const load::JobInstance& instance,
                                              const load::ThreadResources& resources,
                                              load::IoEngine::OnDone on_done) override {
    return load::make_remote_engine(instance, resources, std::move(on_done));
  }
  Result<std::uint64_t> bytes_of(const std::string& user) override;

 private:
  server::Server server_;
  std::string url_;
};

/// Makes a directory whose name nobody can guess, and makes it the working directory.
Result<> enter_secret_directory();

}  // namespace nrs::bench
