// The engine on io_uring. Each turn submits all new operations in one system call.
#include <poll.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include <array>

#include <liburing.h>

#include "io/src/fail.hpp"
#include "io/src/loop.hpp"

namespace nrs::io {
namespace {

constexpr unsigned kSubmissionEntries = 1024;
// Completions past this wait in the kernel's overflow list; none is lost.
constexpr unsigned kCompletionEntries = 8192;

// The user data of entries that belong to no Operation.
constexpr std::uint64_t kIgnored = 0;
constexpr std::uint64_t kWakeup = 1;

// The ring starts disabled, so that the thread that runs it need not be the one that makes it.
int set_up(io_uring& ring) {
  constexpr unsigned kRequired = IORING_SETUP_CQSIZE | IORING_SETUP_R_DISABLED;
  constexpr unsigned kSinceLinux519 = IORING_SETUP_SUBMIT_ALL | IORING_SETUP_COOP_TASKRUN;
  constexpr unsigned kSinceLinux61 = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN;
  int result = 0;
  for (const unsigned wanted : {kSinceLinux519 | kSinceLinux61, kSinceLinux519, 0U}) {
    io_uring_params params{};
    params.flags = kRequired | wanted;
    params.cq_entries = kCompletionEntries;
    result = io_uring_queue_init_params(kSubmissionEntries, &ring, &params);
    if (result != -EINVAL) break;
  }
  return result;
}

// No flag tells of all that is needed, so this asks for an operation of the same age.
bool is_since_linux_5_15(io_uring& ring) {
  const std::unique_ptr<io_uring_probe, void (*)(io_uring_probe*)> probe(
      io_uring_get_probe_ring(&ring), io_uring_free_probe);
  return probe && io_uring_opcode_supported(probe.get(), IORING_OP_MKDIRAT) != 0;
}

// Anything but these passing conditions means that the ring is being misused.
void check_entered(int result) {
  if (result >= 0 || result == -EINTR || result == -ETIME || result == -EBUSY ||
      result == -EAGAIN) {
    return;
  }
  throw std::system_error(-result, std::generic_category(), "io_uring_enter");
}

class UringLoop final : public Loop {
 public:
  UringLoop(UniqueFd wakeup_fd, const io_uring& ring) : Loop(std::move(wakeup_fd)), ring_(ring) {}
  ~UringLoop() override { io_uring_queue_exit(&ring_); }

  [[nodiscard]] std::string_view engine() const override { return "io_uring"; }

  void accept(Operation& operation, int listener) override {
    io_uring_sqe* entry = next_entry();
    io_uring_prep_accept(entry, listener, nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC);
    submit(entry, operation);
  }

  void connect(Operation& operation, int socket, const sockaddr* address, socklen_t size) override {
    io_uring_sqe* entry = next_entry();
    io_uring_prep_connect(entry, socket, address, size);
    submit(entry, operation);
  }

  void receive(Operation& operation, int socket, std::span<char> into, int flags) override {
    io_uring_sqe* entry = next_entry();
    io_uring_prep_recv(entry, socket, into.data(), into.size(), flags);
    submit(entry, operation);
  }

  void send(Operation& operation, int socket, const msghdr& message, int flags) override {
    io_uring_sqe* entry = next_entry();
    io_uring_prep_sendmsg(entry, socket, &message, static_cast<unsigned>(flags) | MSG_NOSIGNAL);
    submit(entry, operation);
  }

  void poll(Operation& operation, int fd, unsigned events) override {
    io_uring_sqe* entry = next_entry();
    io_uring_prep_poll_add(entry, fd, events);
    submit(entry, operation);
  }

  void read(Operation& operation, FileRef file, std::span<char> into, std::uint64_t offset,
            ReadMode mode) override {
    submit_read(operation, file, mode, [=](io_uring_sqe* entry) {
      io_uring_prep_read(entry, file.fd, into.data(), static_cast<unsigned>(into.size()), offset);
    });
  }

  void read(Operation& operation, FileRef file, std::span<const iovec> into, std::uint64_t offset,
            ReadMode mode) override {
    submit_read(operation, file, mode, [=](io_uring_sqe* entry) {
      io_uring_prep_readv(entry, file.fd, into.data(), static_cast<unsigned>(into.size()), offset);
    });
  }

  void write(Operation& operation, FileRef file, std::string_view bytes,
             std::uint64_t offset) override {
    submit_to_worker(operation, file, [=](io_uring_sqe* entry) {
      io_uring_prep_write(entry, file.fd, bytes.data(), static_cast<unsigned>(bytes.size()),
                          offset);
    });
  }

  // With fewer flags it would count as background work, which the kernel throttles beside reads.
  void write_back(Operation& operation, FileRef file, std::uint64_t offset,
                  std::uint32_t size) override {
    submit_to_worker(operation, file, [=](io_uring_sqe* entry) {
      io_uring_prep_sync_file_range(entry, file.fd, size, offset, SYNC_FILE_RANGE_WRITE_AND_WAIT);
    });
  }

  void advise(Operation& operation, FileRef file, std::uint64_t offset, std::uint32_t size,
              int advice) override {
    submit_to_worker(operation, file, [=](io_uring_sqe* entry) {
      io_uring_prep_fadvise(entry, file.fd, offset, size, advice);
    });
  }

  void splice(Operation& operation, FileRef file, std::uint64_t offset, int pipe,
              std::uint32_t size) override {
    submit_to_worker(operation, file, [=](io_uring_sqe* entry) {
      io_uring_prep_splice(entry, file.fd, static_cast<std::int64_t>(offset), pipe, -1, size, 0);
    });
  }

  void submit_now() override { check_entered(io_uring_submit(&ring_)); }

  void cancel(Operation& operation) override {
    if (!operation.pending()) return;
    io_uring_sqe* entry = next_entry();
    io_uring_prep_cancel(entry, &operation, 0);
    io_uring_sqe_set_data64(entry, kIgnored);
  }

 private:
  void wait(std::optional<Clock::duration> limit) override {
    if (!std::exchange(enabled_, true)) enable();
    if (!std::exchange(is_wakeup_armed_, true)) arm_wakeup();
    if (limit == Clock::duration::zero() || has_reaped_) {
      check_entered(io_uring_submit_and_get_events(&ring_));
    } else if (!limit) {
      check_entered(io_uring_submit_and_wait(&ring_, 1));
    } else {
      const std::int64_t nanoseconds = std::chrono::nanoseconds(*limit).count();
      __kernel_timespec time{nanoseconds / std::nano::den, nanoseconds % std::nano::den};
      io_uring_cqe* first = nullptr;
      check_entered(io_uring_submit_and_wait_timeout(&ring_, &first, 1, &time, nullptr));
    }
    reap();
    has_reaped_ = false;
  }

  void enable() {
    // liburing 2.3 does not export its wrapper for this call.
    syscall(SYS_io_uring_register, ring_.ring_fd, IORING_REGISTER_ENABLE_RINGS, nullptr, 0);
    // The second bound is for calls that the kernel does not count as disk I/O, such as a splice.
    std::array<unsigned, 2> workers{kMaxWorkers, kMaxWorkers};
    io_uring_register_iowq_max_workers(&ring_, workers.data());
  }

  void arm_wakeup() {
    io_uring_sqe* entry = next_entry();
    io_uring_prep_poll_multishot(entry, wakeup_fd(), POLLIN);
    io_uring_sqe_set_data64(entry, kWakeup);
  }

  io_uring_sqe* next_entry() {
    for (;;) {
      if (io_uring_sqe* entry = io_uring_get_sqe(&ring_)) return entry;
      submit_now();
      reap();
      has_reaped_ = true;
    }
  }

  void submit(io_uring_sqe* entry, Operation& operation) {
    io_uring_sqe_set_data(entry, &operation);
    begin(operation);
  }

  template <class Prepare>
  void submit_to_worker(Operation& operation, FileRef file, const Prepare& prepare) {
    begin_in_worker(operation, file.device, [this, &operation, prepare] {
      io_uring_sqe* entry = next_entry();
      prepare(entry);
      entry->flags |= IOSQE_ASYNC;
      io_uring_sqe_set_data(entry, &operation);
    });
  }

  template <class Prepare>
  void submit_read(Operation& operation, FileRef file, ReadMode mode, const Prepare& prepare) {
    if (mode == ReadMode::kWaitInWorker) {
      submit_to_worker(operation, file, prepare);
      return;
    }
    io_uring_sqe* entry = next_entry();
    prepare(entry);
    if (mode == ReadMode::kCacheOnly) entry->rw_flags = RWF_NOWAIT;
    submit(entry, operation);
  }

  void reap() {
    unsigned head = 0;
    unsigned count = 0;
    io_uring_cqe* entry = nullptr;
    io_uring_for_each_cqe(&ring_, head, entry) {
      ++count;
      if (entry->user_data == kWakeup) {
        note_wakeup();
        is_wakeup_armed_ = (entry->flags & IORING_CQE_F_MORE) != 0;
      } else if (entry->user_data != kIgnored) {
        complete(*static_cast<Operation*>(io_uring_cqe_get_data(entry)), entry->res);
      }
    }
    io_uring_cq_advance(&ring_, count);
  }

  io_uring ring_;
  bool enabled_ = false;
  bool is_wakeup_armed_ = false;
  bool has_reaped_ = false;  // to make room, so the loop may not know that it has work
};

}  // namespace

Result<std::unique_ptr<Loop>> make_uring_loop(UniqueFd wakeup_fd) {
  io_uring ring{};
  if (const int result = set_up(ring); result < 0) {
    return fail_errno(result == -ENOMEM ? "cannot lock memory for io_uring (see ulimit -l)"
                                        : "cannot set up io_uring",
                      -result);
  }
  const bool is_recent = is_since_linux_5_15(ring);
  auto loop = std::make_unique<UringLoop>(std::move(wakeup_fd), ring);
  if (!is_recent) return fail(std::errc::not_supported, "io_uring needs Linux 5.15");
  return loop;
}

}  // namespace nrs::io
