#pragma once

#include <atomic>
#include <map>

#include "tools/bench/target.hpp"

namespace nrs::bench {

/// Serves as a server without a scheduler does: each job has a thread, which makes its reads and
/// writes through the page cache as they come.
class ArrivalTarget final : public Target {
 public:
  [[nodiscard]] bool has_scheduler() const override { return false; }
  [[nodiscard]] std::string directory() const override { return "."; }
  std::unique_ptr<load::IoEngine> make_engine(const load::JobInstance& instance,
                                              const load::ThreadResources& resources,
                                              load::IoEngine::OnDone on_done) override;
  Result<std::uint64_t> bytes_of(const std::string& user) override { return bytes_[user].load(); }
  void abandon_requests() override { is_abandoned_ = true; }

 private:
  std::map<std::string, std::atomic<std::uint64_t>> bytes_;
  std::atomic<bool> is_abandoned_ = false;
};

}  // namespace nrs::bench
