#include "server/src/xroot/session_table.hpp"

#include <algorithm>

#include "server/src/xroot/xroot_file_frontend.hpp"

namespace nrs::server {

void SessionTable::add(const xroot::SessionId& id, XrootFileFrontend& home) {
  const std::lock_guard lock(mutex_);
  live_[id] = &home;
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

XrootFileFrontend* SessionTable::home_of(const xroot::SessionId& id) const {
  const std::lock_guard lock(mutex_);
  const auto found = live_.find(id);
  return found != live_.end() ? found->second : nullptr;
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
