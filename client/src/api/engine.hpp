#pragma once

#include <memory>
#include <mutex>
#include <thread>

#include <nrs/client/client.hpp>

#include "client/src/connection/connection_pool.hpp"

namespace nrs::client {

/// The thread and the connections behind a Client. Other threads may call only the first group
/// of methods.
class Engine : io::Pinned {
 public:
  Engine(const Options& options, std::unique_ptr<io::Loop> loop);

  /// Runs `work` on the loop. After shut_down() it does not, and returns false.
  bool post(std::function<void()> work);
  /// Lets go of `object` on the loop, or after the loop has ended.
  void release(std::shared_ptr<void> object);
  [[nodiscard]] bool is_own_thread() const { return std::this_thread::get_id() == thread_id_; }
  /// Fails all that is under way, and returns when the thread has ended.
  void shut_down();

  Connections& connections() { return connections_; }

 private:
  std::unique_ptr<io::Loop> loop_;
  io::BufferPool buffers_;
  Connections connections_;

  std::mutex posting_mutex_;
  bool accepts_posts_ = true;
  std::vector<std::shared_ptr<void>> released_late_;

  std::jthread thread_;
  std::thread::id thread_id_;
};

}  // namespace nrs::client
