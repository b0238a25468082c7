#pragma once

#include <cassert>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "io/src/loop.hpp"
#include "io/src/non_movable.hpp"
#include "io/src/unique_fd.hpp"

namespace nrs::io {

/// Carries pages of a file to a socket without copying them. Unlike sendfile(), it knows how many
/// bytes it has before the first is sent, so a file that shrinks cannot break a frame.
class Pipe : NonMovable {
 public:
  /// Counted in whole pages: a range that starts within a page has that much less room.
  static constexpr std::size_t kCapacity = 256 << 10;

  /// Null if the system has no descriptors to spare, or the process has half of the pipe pages that
  /// its user is allowed. The other half is for the user's other programs.
  static std::unique_ptr<Pipe> create();
  ~Pipe();

  /// Takes a range of `file` that is in memory. Returns whether it got all of it.
  bool fill(int file, std::uint64_t offset, std::size_t size);
  /// For a fill that goes through a loop: where to splice to, and then what that returned.
  [[nodiscard]] int input() const { return in_.get(); }
  void count_filled(long result) { size_ += result > 0 ? static_cast<std::size_t>(result) : 0; }
  /// Moves what the non-blocking `socket` will take. Returns the count, or a negative errno.
  int drain(int socket, bool more_follows);
  [[nodiscard]] bool empty() const { return size_ == 0; }

 private:
  Pipe();

  UniqueFd out_;
  UniqueFd in_;
  std::size_t size_ = 0;
};

/// Recycles pipes for one thread.
class PipePool : NonMovable {
 public:
  static constexpr std::size_t kMaxPipes = 128;
  static constexpr std::size_t kMaxIdle = 32;
  /// An idle pipe still counts against the user's quota, so those not needed this long are closed.
  static constexpr std::chrono::seconds kIdleTime{1};

  explicit PipePool(Loop& loop) : loop_(loop) {}
  ~PipePool() { assert(lent_ == 0); }

  struct Return {
    PipePool* pool;
    void operator()(Pipe* pipe) const;
  };
  using Loan = std::unique_ptr<Pipe, Return>;

  /// Null when none is to be had; the caller then copies.
  Loan take();

 private:
  void close_unneeded();

  Loop& loop_;
  std::vector<std::unique_ptr<Pipe>> idle_;
  std::size_t unneeded_ = 0;  // the fewest that were idle since the timer was armed
  std::size_t lent_ = 0;
  Timer idle_timer_{[this] { close_unneeded(); }};
};

}  // namespace nrs::io
