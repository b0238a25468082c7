#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "io/src/pinned.hpp"
#include "io/src/unique_fd.hpp"

namespace nrs::io {

/// Carries pages of a file to a socket without copying them. Unlike sendfile(), it knows how many
/// bytes it has before the first is sent, so a file that shrinks cannot break a frame.
class Pipe {
 public:
  /// Counted in whole pages: a range that starts within a page has that much less room.
  static constexpr std::size_t kCapacity = 256 << 10;

  /// Null if the system has no descriptors or pipe pages to spare.
  static std::unique_ptr<Pipe> create();

  /// Takes a range of `file` that is in memory. Returns whether it got all of it.
  bool fill(int file, std::uint64_t offset, std::size_t size);
  /// For a fill that goes through a loop: where to splice to, and then what that returned.
  [[nodiscard]] int input() const { return in_.get(); }
  void count_filled(long result) { size_ += result > 0 ? static_cast<std::size_t>(result) : 0; }
  /// Moves what the non-blocking `socket` will take. Returns the count, or a negative errno.
  int drain(int socket, bool more_follows);
  /// Copies what fits. Returns the count.
  std::size_t drain(std::span<char> into);

  [[nodiscard]] bool empty() const { return size_ == 0; }

 private:
  UniqueFd out_;
  UniqueFd in_;
  std::size_t size_ = 0;
};

/// Recycles pipes for one thread.
class PipePool : Pinned {
 public:
  static constexpr std::size_t kMaxPipes = 128;
  /// An idle pipe still counts against the user's quota of pipe pages.
  static constexpr std::size_t kMaxIdle = 32;

  struct Return {
    PipePool* pool;
    void operator()(Pipe* pipe) const;
  };
  using Loan = std::unique_ptr<Pipe, Return>;

  /// Null when none is to be had; the caller then copies.
  Loan take();

 private:
  std::vector<std::unique_ptr<Pipe>> idle_;
  std::size_t lent_ = 0;
};

}  // namespace nrs::io
