#pragma once

#include <memory>
#include <mutex>
#include <thread>

#include <nrs/client/client.hpp>

#include "client/src/connection/connection_pool.hpp"
#include "io/src/fail.hpp"

namespace nrs::client {

/// The thread and the connections behind a Client. Other threads may call only the first group
/// of methods.
class Engine : io::NonMovable {
 public:
  Engine(const Options& options, std::unique_ptr<io::Loop> loop);

  /// Runs `work` on the loop. After shut_down() it does not, and fails `done` in its place.
  template <class Value>
  void post(std::function<void()> work, const Callback<Value>& done) {
    if (!try_post(std::move(work))) done(fail(ConnectionPool::closed_error()));
  }
  /// Lets go of `object` on the loop, or after the loop has ended.
  void release(std::shared_ptr<void> object);
  [[nodiscard]] bool is_own_thread() const { return std::this_thread::get_id() == thread_id_; }
  /// Fails all that is under way, and returns when the thread has ended.
  void shut_down();

  ConnectionPool& connections() { return connections_; }

 private:
  bool try_post(std::function<void()> work);

  std::unique_ptr<io::Loop> loop_;
  io::BufferPool buffers_;
  ConnectionPool connections_;

  std::mutex posting_mutex_;
  bool accepts_posts_ = true;
  std::vector<std::shared_ptr<void>> released_late_;

  std::jthread thread_;
  std::thread::id thread_id_;
};

}  // namespace nrs::client
