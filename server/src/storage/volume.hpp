#pragma once

#include <mutex>

#include "io/src/blocking_pool.hpp"
#include "server/src/limits.hpp"
#include "server/src/storage/export.hpp"
#include "server/src/storage/store.hpp"

namespace nrs::server {

/// One part of the name space, with threads of its own, so that it holds up no other. Any thread
/// may call.
class Volume : io::Pinned {
 public:
  Volume(std::string its_name, std::unique_ptr<Backend> backend, unsigned threads)
      : name(std::move(its_name)), backend_(std::move(backend)), work_(threads), probes_(threads) {}

  [[nodiscard]] const Backend& backend() const { return *backend_; }
  /// Null for a store.
  [[nodiscard]] Export* directory() const { return directory_; }
  /// Null for a directory.
  [[nodiscard]] const Store* store() const { return store_; }

  // As for the backend, but a store hears who is asking.
  [[nodiscard]] Result<io::File> open(const Identity& client, const std::string& path) const {
    return store_ != nullptr ? store_->open_for(requester_of(client), path) : backend_->open(path);
  }
  [[nodiscard]] Result<Backend::Cursor> list(const Identity& client, const std::string& path,
                                             bool with_stats) const {
    return store_ != nullptr ? store_->list_for(requester_of(client), path)
                             : backend_->list(path, with_stats);
  }

  /// See BlockingPool.
  template <class Work>
  auto run(io::Loop& loop, Work work) {
    return work_.run(loop, std::move(work));
  }
  void submit(std::function<void()> work) { work_.submit(std::move(work)); }

  /// For quick questions, which do not queue behind syncs. False if too many are waiting.
  bool probe(std::function<void()> question) {
    const std::lock_guard lock(mutex_);
    if (unanswered_ == kMaxProbes) return false;
    if (unanswered_++ == 0) progressed_ = io::Clock::now();
    probes_.submit([this, question = std::move(question)] {
      question();
      const std::lock_guard inner_lock(mutex_);
      --unanswered_;
      progressed_ = io::Clock::now();
    });
    return true;
  }

  /// How long it has had probes and answered none.
  [[nodiscard]] io::Clock::duration lag() const {
    const std::lock_guard lock(mutex_);
    return unanswered_ > 0 ? io::Clock::now() - progressed_ : io::Clock::duration();
  }

  /// For clients, who are not told the server's own paths.
  const std::string name;

 private:
  std::unique_ptr<Backend> backend_;
  Export* directory_ = dynamic_cast<Export*>(backend_.get());
  const Store* store_ = dynamic_cast<const Store*>(backend_.get());
  mutable std::mutex mutex_;
  std::size_t unanswered_ = 0;
  io::Clock::time_point progressed_;
  io::BlockingPool work_;
  io::BlockingPool probes_;
};

}  // namespace nrs::server
