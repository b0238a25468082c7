#include "io/src/pipe.hpp"

#include <fcntl.h>

#include <algorithm>
#include <array>
#include <cerrno>

namespace nrs::io {

std::unique_ptr<Pipe> Pipe::create() {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC | O_NONBLOCK) != 0) return nullptr;
  auto pipe = std::make_unique<Pipe>();
  pipe->out_ = UniqueFd(ends[0]);
  pipe->in_ = UniqueFd(ends[1]);
  if (fcntl(ends[0], F_SETPIPE_SZ, kCapacity) < 0) return nullptr;
  return pipe;
}

bool Pipe::fill(int file, std::uint64_t offset, std::size_t size) {
  auto position = static_cast<off_t>(offset);
  const ssize_t moved = splice(file, &position, in_.get(), nullptr, size, SPLICE_F_NONBLOCK);
  count_filled(moved);
  return moved == static_cast<ssize_t>(size);
}

int Pipe::drain(int socket, bool more_follows) {
  const unsigned flags = SPLICE_F_NONBLOCK | (more_follows ? SPLICE_F_MORE : 0);
  const ssize_t moved = splice(out_.get(), nullptr, socket, nullptr, size_, flags);
  if (moved < 0) return -errno;
  size_ -= static_cast<std::size_t>(moved);
  return static_cast<int>(moved);
}

std::size_t Pipe::drain(std::span<char> into) {
  const auto moved =
      static_cast<std::size_t>(std::max<ssize_t>(read(out_.get(), into.data(), into.size()), 0));
  size_ -= moved;
  return moved;
}

PipePool::Loan PipePool::take() {
  std::unique_ptr<Pipe> pipe;
  if (!idle_.empty()) {
    pipe = std::move(idle_.back());
    idle_.pop_back();
  } else if (lent_ < kMaxPipes) {
    pipe = Pipe::create();
  }
  if (pipe) ++lent_;
  return {pipe.release(), {this}};
}

// A pipe that still holds data would hand it to the next borrower, so it is closed instead.
void PipePool::Return::operator()(Pipe* pipe) const {
  std::unique_ptr<Pipe> returned(pipe);
  --pool->lent_;
  if (returned->empty() && pool->idle_.size() < kMaxIdle) {
    pool->idle_.push_back(std::move(returned));
  }
}

}  // namespace nrs::io
