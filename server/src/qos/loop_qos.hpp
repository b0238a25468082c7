#pragma once

#include "server/src/base/client_report.hpp"
#include "server/src/qos/rule_set.hpp"

namespace nrs::server {

/// The rules that are in force on one loop, and that loop's traffic by class. It needs no lock.
class LoopQos : io::NonMovable {
 public:
  explicit LoopQos(std::shared_ptr<const RuleSet> rules) : rules_(std::move(rules)) {}

  [[nodiscard]] const std::shared_ptr<const RuleSet>& rules() const { return rules_; }
  [[nodiscard]] const Options& options() const { return rules_->options(); }
  void refresh(FileQos& qos) const { rules_->refresh(qos); }

  void replace(std::shared_ptr<const RuleSet> rules) {
    std::map<std::string, Traffic> so_far = traffic();
    rules_ = std::move(rules);
    traffic_.clear();
    for (const ClassConfig& each : options().policy.classes) traffic_.push_back(so_far[each.name]);
  }

  void count_read(const FileQos& qos, std::uint32_t bytes) {
    traffic_of(qos).read_bytes += bytes;
    qos.account->read_bytes.add(bytes);
  }
  void count_written(const FileQos& qos, std::uint32_t bytes) {
    traffic_of(qos).written_bytes += bytes;
    qos.account->written_bytes.add(bytes);
  }
  /// By class name.
  [[nodiscard]] std::map<std::string, Traffic> traffic() const {
    std::map<std::string, Traffic> by_name;
    for (std::size_t id = 0; id < traffic_.size(); ++id) {
      by_name[options().policy.classes[id].name] = traffic_[id];
    }
    return by_name;
  }

 private:
  // Just after a reload, a read that was under way may be put down to another class.
  Traffic& traffic_of(const FileQos& qos) {
    return traffic_[qos.class_id < traffic_.size() ? qos.class_id : 0];
  }

  std::shared_ptr<const RuleSet> rules_;
  std::vector<Traffic> traffic_{options().policy.classes.size()};  // by class id
};

}  // namespace nrs::server
