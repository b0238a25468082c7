#pragma once

#include <atomic>
#include <condition_variable>
#include <thread>

#include "io/src/task.hpp"
#include "server/src/base/network_guard.hpp"
#include "server/src/http/remote_response.hpp"
#include "server/src/http/remote_url.hpp"

namespace nrs::server {

/// One HTTP request to another server. It follows no redirect and uses no proxy. libcurl reads
/// files and does its TLS in the caller's thread, so the request has a thread of its own. The data
/// passes through buffers that the loop lends, one at a time. Call it only on that loop.
class RemoteRequest : io::NonMovable {
 public:
  enum class Method : std::uint8_t { kGet, kHead, kPut, kDelete, kPropfind };

  struct Settings {
    Method method = Method::kGet;
    RemoteUrl url;
    /// Those of the URL's host. Each is checked again, as its socket is made.
    std::vector<io::Address> addresses{};
    /// Each is `Name: value`.
    std::vector<std::string> fields;
    std::uint64_t upload_size = 0;
    std::string authorities;
    /// Waiting for a buffer does not count.
    io::Clock::duration stall_timeout{};
  };

  /// `changed` is notified when a buffer has come back, and when the request has ended.
  RemoteRequest(io::Loop& loop, const NetworkGuard& guard, Settings settings,
                io::AsyncCondition& changed);
  /// It must have ended.
  ~RemoteRequest();

  /// For a GET or a PROPFIND, room for the body of a 200 or a 207. For a PUT, the next data. It is
  /// in use while has_buffer() holds, which is until all of it is used or the request has ended.
  void lend(std::span<char> buffer);
  [[nodiscard]] bool has_buffer() const { return has_buffer_; }
  /// How much of the buffer that came back was used; 0 when asked again.
  std::size_t take_used() { return std::exchange(used_, 0); }

  /// It ends soon.
  void cancel();
  /// Set once it has ended. A response with a status of 2xx means that all data has been moved.
  [[nodiscard]] const std::optional<Result<RemoteResponse>>& outcome() const { return outcome_; }

  [[nodiscard]] std::uint64_t bytes_moved() const { return bytes_moved_; }
  /// The address that it has connected to; empty until then.
  [[nodiscard]] std::string peer() const;

 private:
  class Transfer;

  io::Loop& loop_;
  const NetworkGuard& guard_;
  const Settings settings_;
  io::AsyncCondition& changed_;

  // Only for the loop.
  bool has_buffer_ = false;
  std::size_t used_ = 0;
  std::optional<Result<RemoteResponse>> outcome_;

  // Shared with the thread.
  std::atomic<std::uint64_t> bytes_moved_ = 0;
  std::atomic<bool> is_cancelled_ = false;
  mutable std::mutex mutex_;
  std::condition_variable lent_or_cancelled_;
  std::span<char> lent_;
  std::function<void()> interrupt_poll_;
  std::string peer_;

  std::jthread thread_;
};

}  // namespace nrs::server
