#include "server/src/storage/background_fetcher.hpp"

#include "server/src/base/errors.hpp"
#include "server/src/base/limits.hpp"
#include "server/src/base/log.hpp"

namespace nrs::server {

Error still_being_fetched(const std::string& path) {
  return {kRetryLater, path + " is being fetched"};
}

void BackgroundFetcher::forget_old() {
  while (!to_forget_.empty() && to_forget_.begin()->first <= io::Clock::now()) {
    outcomes_.erase(to_forget_.extract(to_forget_.begin()).mapped());
  }
}

std::optional<Result<>> BackgroundFetcher::outcome(const std::string& path) {
  const std::lock_guard lock(mutex_);
  forget_old();
  const auto known = outcomes_.find(path);
  return known != outcomes_.end() ? std::optional(known->second) : std::nullopt;
}

bool BackgroundFetcher::start(const std::string& path, Work work) {
  const std::lock_guard lock(mutex_);
  forget_old();
  if (outcomes_.contains(path)) return true;
  if (unfinished_ == kMaxFetches) return false;
  ++unfinished_;
  outcomes_[path] = fail(still_being_fetched(path));
  threads_.submit([this, path, work = std::move(work)] {
    if (stop_.stop_requested()) return;
    Result<> result = without_exceptions([&] { return work(stop_.get_token()); });
    if (!result) {
      result = fail_in(path, result.error());
      log(Level::kWarning, "cannot fetch {}", result.error().message);
    }
    const std::lock_guard inner_lock(mutex_);
    --unfinished_;
    to_forget_.emplace(io::Clock::now() + (result ? kKeepsSuccess : kKeepsFailure), path);
    outcomes_[path] = std::move(result);
  });
  return true;
}

}  // namespace nrs::server
