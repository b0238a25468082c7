#pragma once

#include "server/src/qos/rule_set.hpp"

namespace nrs::server {

/// The rules in force, for threads that have no loop to be told on. Any thread may call.
class SharedRules {
 public:
  explicit SharedRules(std::shared_ptr<const RuleSet> rules) { set(std::move(rules)); }

  void set(std::shared_ptr<const RuleSet> rules) {
    const std::lock_guard lock(mutex_);
    generation_ = rules->generation();
    rules_ = std::move(rules);
  }
  [[nodiscard]] std::shared_ptr<const RuleSet> get() const {
    const std::lock_guard lock(mutex_);
    return rules_;
  }
  /// Whether `qos` is from these rules. It takes no lock.
  [[nodiscard]] bool has_made(const FileQos& qos) const { return qos.generation == generation_; }
  void refresh(FileQos& qos) const {
    if (!has_made(qos)) get()->refresh(qos);
  }

 private:
  mutable std::mutex mutex_;
  std::shared_ptr<const RuleSet> rules_;
  std::atomic<std::uint64_t> generation_ = 0;
};

}  // namespace nrs::server
