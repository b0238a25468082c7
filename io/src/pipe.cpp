#include "io/src/pipe.hpp"

#include <fcntl.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <fstream>

namespace nrs::io {

namespace {

std::atomic<std::size_t> pipes_in_process = 0;

std::size_t most_pipes() {
  constexpr std::size_t kDefaultQuota = 16'384;
  std::size_t pages = 0;
  if (!(std::ifstream("/proc/sys/fs/pipe-user-pages-soft") >> pages)) pages = kDefaultQuota;
  const auto page = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
  return pages == 0 ? SIZE_MAX : pages / 2 / (Pipe::kCapacity / page);
}

}  // namespace

Pipe::Pipe() { ++pipes_in_process; }

Pipe::~Pipe() { --pipes_in_process; }

std::unique_ptr<Pipe> Pipe::create() {
  static const std::size_t most = most_pipes();
  std::array<int, 2> ends{};
  if (pipes_in_process >= most || pipe2(ends.data(), O_CLOEXEC | O_NONBLOCK) != 0) return nullptr;
  std::unique_ptr<Pipe> pipe(new Pipe);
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

PipePool::Loan PipePool::take() {
  std::unique_ptr<Pipe> pipe;
  if (!idle_.empty()) {
    pipe = std::move(idle_.back());
    idle_.pop_back();
    unneeded_ = std::min(unneeded_, idle_.size());
  } else if (lent_ < kMaxPipes) {
    pipe = Pipe::create();
  }
  if (pipe) ++lent_;
  return {pipe.release(), {this}};
}

// A pipe that still holds data would hand it to the next borrower, so it is closed instead.
void PipePool::Return::operator()(Pipe* pipe) const {
  std::unique_ptr<Pipe> returned(pipe);
  assert(pool->lent_ > 0);
  --pool->lent_;
  if (returned->empty() && pool->idle_.size() < kMaxIdle) {
    pool->idle_.push_back(std::move(returned));
    if (!pool->idle_timer_.armed()) pool->loop_.arm(pool->idle_timer_, kIdleTime);
  }
}

void PipePool::close_unneeded() {
  idle_.resize(idle_.size() - unneeded_);
  unneeded_ = idle_.size();
  if (!idle_.empty()) loop_.arm(idle_timer_, kIdleTime);
}

}  // namespace nrs::io
