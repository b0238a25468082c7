// The engine for systems that refuse io_uring. A call on a socket is tried at once, and again
// whenever epoll says so. A call on a file goes to a thread, unless it cannot wait.
//
// An attached socket is watched for edges from its first wait on, which saves a call to epoll for
// each wait. A receive that comes up short has emptied it, so the next is not tried before an edge.
#include <fcntl.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include <climits>

#include "io/src/blocking_pool.hpp"
#include "io/src/fail.hpp"
#include "io/src/loop.hpp"

namespace nrs::io {
namespace {

int outcome_of(long returned) { return returned < 0 ? -errno : static_cast<int>(returned); }

/// A call on a socket. It is no std::function, so that waiting allocates nothing.
struct SocketCall {
  Operation* operation;
  int fd;
  unsigned events;
  /// Gives -EAGAIN if it is too early.
  int (*attempt)(const SocketCall&);
  int flags = 0;
  std::span<char> into{};
  const msghdr* message = nullptr;
};

struct WatchedSocket {
  std::vector<SocketCall> calls;
  bool is_attached = false;
  bool is_watched_for_edges = false;
  bool is_empty = false;
  bool has_hung_up = false;  // no further edge will say so
};

int try_accept(const SocketCall& call) {
  return outcome_of(accept4(call.fd, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
}

int try_receive(const SocketCall& call) {
  // With MSG_TRUNC nothing is written, so loops may name the same memory. A sanitizer's recv()
  // would take that for a race.
  if ((call.flags & MSG_TRUNC) != 0) {
    return outcome_of(syscall(SYS_recvfrom, call.fd, call.into.data(), call.into.size(),
                              call.flags | MSG_DONTWAIT, nullptr, nullptr));
  }
  return outcome_of(recv(call.fd, call.into.data(), call.into.size(), call.flags | MSG_DONTWAIT));
}

int try_send(const SocketCall& call) {
  return outcome_of(sendmsg(call.fd, call.message, call.flags | MSG_DONTWAIT | MSG_NOSIGNAL));
}

int try_poll(const SocketCall& call) {
  pollfd watched{call.fd, static_cast<short>(call.events), 0};
  return ::poll(&watched, 1, 0) > 0 ? watched.revents : -EAGAIN;
}

int try_to_finish_connect(const SocketCall& call) {
  if (try_poll(call) < 0) return -EAGAIN;
  int error = 0;
  socklen_t size = sizeof error;
  return getsockopt(call.fd, SOL_SOCKET, SO_ERROR, &error, &size) == 0 ? -error : -errno;
}

class EpollLoop final : public Loop {
 public:
  EpollLoop(UniqueFd wakeup_fd, UniqueFd epoll)
      : Loop(std::move(wakeup_fd)), epoll_(std::move(epoll)) {}

  [[nodiscard]] std::string_view engine() const override { return "epoll"; }

  void attach(int socket) override { socket_of(socket).is_attached = true; }

  void detach(int socket) override {
    WatchedSocket& known = socket_of(socket);
    assert(known.calls.empty());
    if (known.is_watched_for_edges) epoll_ctl(epoll_.get(), EPOLL_CTL_DEL, socket, nullptr);
    known = {};
  }

  void accept(Operation& operation, int listener) override {
    start({&operation, listener, EPOLLIN, try_accept});
  }

  void connect(Operation& operation, int socket, const sockaddr* address, socklen_t size) override {
    const int result = outcome_of(::connect(socket, address, size));
    if (result == -EINPROGRESS) {
      start({&operation, socket, EPOLLOUT, try_to_finish_connect});
    } else {
      end_at_once(operation, result);
    }
  }

  void receive(Operation& operation, int socket, std::span<char> into, int flags) override {
    start({&operation, socket, EPOLLIN, try_receive, flags, into});
  }

  void send(Operation& operation, int socket, const msghdr& message, int flags) override {
    start({&operation, socket, EPOLLOUT, try_send, flags, {}, &message});
  }

  void poll(Operation& operation, int fd, unsigned events) override {
    start({&operation, fd, events, try_poll});
  }

  void read(Operation& operation, FileRef file, std::span<char> into, std::uint64_t offset,
            ReadMode mode) override {
    read_with(operation, file, mode, [=](int flags) {
      const iovec whole{into.data(), into.size()};
      return preadv2(file.fd, &whole, 1, static_cast<off_t>(offset), flags);
    });
  }

  void read(Operation& operation, FileRef file, std::span<const iovec> into, std::uint64_t offset,
            ReadMode mode) override {
    read_with(operation, file, mode, [=](int flags) {
      return preadv2(file.fd, into.data(), static_cast<int>(into.size()),
                     static_cast<off_t>(offset), flags);
    });
  }

  void write(Operation& operation, FileRef file, std::string_view bytes,
             std::uint64_t offset) override {
    run_in_worker(operation, file, [=] {
      return pwrite(file.fd, bytes.data(), bytes.size(), static_cast<off_t>(offset));
    });
  }

  void write_back(Operation& operation, FileRef file, std::uint64_t offset,
                  std::uint32_t size) override {
    run_in_worker(operation, file, [=] {
      return sync_file_range(file.fd, static_cast<off_t>(offset), size,
                             SYNC_FILE_RANGE_WRITE_AND_WAIT);
    });
  }

  void advise(Operation& operation, FileRef file, std::uint64_t offset, std::uint32_t size,
              int advice) override {
    run_in_worker(operation, file, [=] {
      errno = posix_fadvise(file.fd, static_cast<off_t>(offset), size, advice);
      return errno == 0 ? 0 : -1;
    });
  }

  void splice(Operation& operation, FileRef file, std::uint64_t offset, int pipe,
              std::uint32_t size) override {
    run_in_worker(operation, file, [=] {
      auto position = static_cast<off_t>(offset);
      return ::splice(file.fd, &position, pipe, nullptr, size, 0);
    });
  }

  // Rare enough for a search.
  void cancel(Operation& operation) override {
    if (!operation.pending()) return;
    const auto is_it = [&](const SocketCall& call) { return call.operation == &operation; };
    for (WatchedSocket& socket : sockets_) {
      if (std::erase_if(socket.calls, is_it) == 0) continue;
      complete(operation, -ECANCELED);
      return;
    }
  }

 private:
  void wait(std::optional<Clock::duration> limit) override {
    using std::chrono::milliseconds;
    // epoll_wait() counts in milliseconds, and a time slice may be one.
    if (limit > Clock::duration::zero() && limit < milliseconds(1)) {
      const timespec time{0, std::chrono::nanoseconds(*limit).count()};
      pollfd watched{epoll_.get(), POLLIN, 0};
      ppoll(&watched, 1, &time, nullptr);
    }
    const auto timeout = limit ? std::min<std::int64_t>(*limit / milliseconds(1), INT_MAX) : -1;
    const int count = epoll_wait(epoll_.get(), events_.data(), static_cast<int>(events_.size()),
                                 static_cast<int>(timeout));
    for (const epoll_event& event :
         std::span(events_).first(static_cast<std::size_t>(std::max(count, 0)))) {
      event.data.fd == wakeup_fd() ? note_wakeup() : retry(event.data.fd, event.events);
    }
  }

  void end_at_once(Operation& operation, int result) {
    begin(operation);
    complete(operation, result);
  }

  void start(const SocketCall& call) {
    begin(*call.operation);
    WatchedSocket& socket = socket_of(call.fd);
    const bool is_too_early = call.attempt == try_receive && socket.is_empty;
    if (!is_too_early && ends(socket, call)) return;
    socket.calls.push_back(call);
    watch(socket, call.fd);
  }

  bool ends(WatchedSocket& socket, const SocketCall& call) {
    const int result = call.attempt(call);
    if (call.attempt == try_receive) {
      socket.is_empty = socket.is_watched_for_edges && !socket.has_hung_up && result > 0 &&
                        std::cmp_less(result, call.into.size());
    }
    if (result != -EAGAIN) complete(*call.operation, result);
    return result != -EAGAIN;
  }

  void retry(int fd, unsigned events) {
    WatchedSocket& socket = socket_of(fd);
    if ((events & ~EPOLLOUT) != 0) socket.is_empty = false;
    if (socket.is_attached && (events & ~(EPOLLIN | EPOLLOUT)) != 0) socket.has_hung_up = true;
    std::erase_if(socket.calls, [&](const SocketCall& call) {
      return (events & (call.events | EPOLLERR | EPOLLHUP)) != 0 && ends(socket, call);
    });
    if (!socket.calls.empty()) watch(socket, fd);
  }

  // Any other socket is watched for one event, so that it can be closed without a word.
  void watch(WatchedSocket& socket, int fd) {
    if (socket.is_watched_for_edges) return;
    constexpr unsigned kAllEdges = EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLET;
    epoll_event event{socket.is_attached ? kAllEdges : unsigned{EPOLLONESHOT}, {.fd = fd}};
    for (const SocketCall& call : socket.calls) event.events |= call.events;
    if (epoll_ctl(epoll_.get(), EPOLL_CTL_MOD, fd, &event) == 0 ||
        epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, fd, &event) == 0) {
      socket.is_watched_for_edges = socket.is_attached;
      return;
    }
    const int result = -errno;
    for (const SocketCall& call : socket.calls) complete(*call.operation, result);
    socket.calls.clear();
  }

  WatchedSocket& socket_of(int fd) {
    const auto index = static_cast<std::size_t>(fd);
    if (index >= sockets_.size()) sockets_.resize(index + 1);
    return sockets_[index];
  }

  template <class Read>
  void read_with(Operation& operation, FileRef file, ReadMode mode, const Read& read) {
    if (mode == ReadMode::kCacheOnly) {
      end_at_once(operation, outcome_of(read(RWF_NOWAIT)));
    } else {
      run_in_worker(operation, file, [read] { return read(0); });
    }
  }

  template <class Call>
  void run_in_worker(Operation& operation, FileRef file, const Call& call) {
    begin_in_worker(operation, file.device, [this, &operation, call] {
      workers_.submit([this, &operation, call] {
        post([this, &operation, result = outcome_of(call())] { complete(operation, result); });
      });
    });
  }

  UniqueFd epoll_;
  std::array<epoll_event, 256> events_{};
  std::vector<WatchedSocket> sockets_;  // by descriptor
  BlockingPool workers_{kMaxWorkers};
};

}  // namespace

Result<std::unique_ptr<Loop>> make_epoll_loop(UniqueFd wakeup_fd) {
  UniqueFd epoll(epoll_create1(EPOLL_CLOEXEC));
  epoll_event event{EPOLLIN | EPOLLET, {.fd = wakeup_fd.get()}};
  if (!epoll || epoll_ctl(epoll.get(), EPOLL_CTL_ADD, wakeup_fd.get(), &event) != 0) {
    return fail_errno("cannot set up epoll");
  }
  return without_exceptions([&]() -> Result<std::unique_ptr<Loop>> {
    return std::make_unique<EpollLoop>(std::move(wakeup_fd), std::move(epoll));
  });
}

}  // namespace nrs::io
