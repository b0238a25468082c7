#pragma once

#include <mutex>

#include "io/src/blocking_pool.hpp"
#include "server/src/base/limits.hpp"
#include "server/src/storage/descriptor_cache.hpp"
#include "server/src/storage/export.hpp"
#include "server/src/storage/file_closer.hpp"

namespace nrs::server {

/// One part of the name space, with threads of its own, so that it holds up no other. Any thread
/// may call.
class Volume : io::NonMovable {
 public:
  Volume(std::string its_name, std::unique_ptr<Backend> backend, unsigned threads)
      : name(std::move(its_name)), backend_(std::move(backend)), work_(threads), probes_(threads) {}

  [[nodiscard]] const Backend& backend() const { return *backend_; }
  /// Null for a store.
  [[nodiscard]] Export* directory() const { return directory_; }
  DescriptorCache& descriptors() { return descriptors_; }
  /// For the calls on the backend and its files.
  io::BlockingPool& threads() { return work_; }
  /// See FileCloser.
  void close_soon(std::shared_ptr<void> file) { closer_.close_soon(work_, std::move(file)); }
  [[nodiscard]] bool is_behind_with_closes() const { return closer_.backlog() >= kMaxCloseBacklog; }

  /// See BlockingPool.
  template <class Work>
  auto run(io::Loop& loop, Work work) {
    return work_.run(loop, std::move(work));
  }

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
  DescriptorCache descriptors_;
  FileCloser closer_;
  mutable std::mutex mutex_;
  std::size_t unanswered_ = 0;
  io::Clock::time_point progressed_;
  io::BlockingPool work_;
  io::BlockingPool probes_;
};

}  // namespace nrs::server
