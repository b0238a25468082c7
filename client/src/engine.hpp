#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <thread>

#include <nrs/client/client.hpp>

#include "client/src/connection.hpp"
#include "io/src/blocking_pool.hpp"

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
  static Error shut_down_error() { return {std::errc::operation_canceled, "the client is closed"}; }

  /// The connection to `server`, made if there is none.
  io::Task<Result<std::shared_ptr<Connection>>> connect(io::Endpoint server);
  /// `connection` has ended. This may destroy it.
  void forget(const Connection& connection);

  [[nodiscard]] const Options& options() const { return options_; }
  [[nodiscard]] const std::string& user() const { return user_; }
  io::Loop& loop() { return *loop_; }
  io::BufferPool& buffers() { return buffers_; }
  io::BlockingPool& blocking() { return blocking_; }

 private:
  void stop_if_finished();

  Options options_;
  std::string user_;
  std::unique_ptr<io::Loop> loop_;
  io::BufferPool buffers_;
  io::BlockingPool blocking_;
  std::map<std::string, std::shared_ptr<Connection>> connections_;
  bool closing_ = false;

  std::mutex posting_mutex_;
  bool accepts_posts_ = true;
  std::vector<std::shared_ptr<void>> released_late_;

  std::jthread thread_;
  std::thread::id thread_id_;
};

}  // namespace nrs::client
