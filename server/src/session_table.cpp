#include "server/src/session_table.hpp"

#include <algorithm>

namespace nrs::server {

void SessionTable::add(const xroot::SessionId& id) {
  const std::lock_guard lock(mutex_);
  live_.insert(id);
}

void SessionTable::remove(const xroot::SessionId& id, InterruptedWrites interrupted) {
  const std::lock_guard lock(mutex_);
  live_.erase(id);
  if (interrupted.empty()) return;
  interrupted_count_ += interrupted.size();
  ended_.emplace_back(id, std::move(interrupted));
  for (; interrupted_count_ > kMaxInterrupted; ended_.pop_front()) {
    interrupted_count_ -= ended_.front().second.size();
  }
}

bool SessionTable::is_live(const xroot::SessionId& id) const {
  const std::lock_guard lock(mutex_);
  return live_.contains(id);
}

InterruptedWrites SessionTable::take_interrupted(const xroot::SessionId& id) {
  const std::lock_guard lock(mutex_);
  const auto found = std::ranges::find(ended_, id, [](const auto& each) { return each.first; });
  if (found == ended_.end()) return {};
  InterruptedWrites interrupted = std::move(found->second);
  interrupted_count_ -= interrupted.size();
  ended_.erase(found);
  return interrupted;
}

}  // namespace nrs::server
