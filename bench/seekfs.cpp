// A model of one rotating RAID set as a read-only FUSE file system, so that any server can be
// measured on a device where the order of requests matters.
//
//   seekfs MOUNTPOINT
//
// It holds f0 to f255, of 1 GiB and one extent each. One head transfers 500 MB/s and seeks in 2 ms.
// Like a drive's command queue, it continues in place if one of the 32 oldest reads allows that,
// and otherwise takes the oldest. No page cache is involved. Every byte reads as zero.

#define FUSE_USE_VERSION 35
#include <fuse_lowlevel.h>
#include <sys/prctl.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <condition_variable>
#include <cstdio>
#include <deque>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

namespace {

using Clock = std::chrono::steady_clock;

constexpr unsigned kFiles = 256;
constexpr std::uint64_t kFileSize = 1 << 30;
constexpr std::chrono::nanoseconds kByteTime{2};
constexpr std::chrono::nanoseconds kSeekTime = std::chrono::milliseconds(2);
constexpr std::ptrdiff_t kCommandQueue = 32;
constexpr fuse_ino_t kFirstFile = FUSE_ROOT_ID + 1;
constexpr double kForever = 1e6;

class ResponseHead {
 public:
  void submit(fuse_req_t request, std::uint64_t address, std::size_t size) {
    const std::lock_guard lock(mutex_);
    waiting_.push_back({request, address, size, Clock::now()});
    arrived_.notify_one();
  }

 private:
  struct Read {
    fuse_req_t request;
    std::uint64_t address;
    std::size_t size;
    Clock::time_point arrival;
  };

  void run(const std::stop_token& stop) {
    prctl(PR_SET_TIMERSLACK, 1);
    std::vector<char> zeros;
    std::uint64_t position = 0;
    Clock::time_point free_at;
    std::unique_lock lock(mutex_);
    while (arrived_.wait(lock, stop, [this] { return !waiting_.empty(); })) {
      const auto window = waiting_.begin() + std::min(std::ssize(waiting_), kCommandQueue);
      const auto in_place = std::ranges::find(waiting_.begin(), window, position, &Read::address);
      const bool seeks = in_place == window;
      const auto next = seeks ? waiting_.begin() : in_place;
      const Read read = *next;
      waiting_.erase(next);
      lock.unlock();

      free_at = std::max(free_at, read.arrival) + kByteTime * static_cast<int>(read.size);
      if (seeks) free_at += kSeekTime;
      position = read.address + read.size;
      zeros.resize(std::max(zeros.size(), read.size));
      std::this_thread::sleep_until(free_at);
      fuse_reply_buf(read.request, zeros.data(), read.size);
      lock.lock();
    }
  }

  std::mutex mutex_;
  std::condition_variable_any arrived_;
  std::deque<Read> waiting_;
  std::jthread thread_{[this](const std::stop_token& stop) { run(stop); }};
};

struct stat attributes_of(fuse_ino_t inode) {
  struct stat about{};
  about.st_ino = inode;
  about.st_nlink = 1;
  about.st_mode = inode == FUSE_ROOT_ID ? S_IFDIR | 0555 : S_IFREG | 0444;
  about.st_size = kFileSize;
  return about;
}

void look_up(fuse_req_t request, fuse_ino_t /*parent*/, const char* name) {
  fuse_entry_param entry{};
  for (unsigned i = 0; i < kFiles; ++i) {
    if (name[0] == 'f' && name + 1 == std::to_string(i)) entry.ino = kFirstFile + i;
  }
  entry.attr = attributes_of(entry.ino);
  entry.attr_timeout = entry.entry_timeout = kForever;
  fuse_reply_entry(request, &entry);
}

fuse_lowlevel_ops operations() {
  fuse_lowlevel_ops ops{};
  ops.init = [](void*, fuse_conn_info* link) {
    link->max_background = link->congestion_threshold = 8192;
  };
  ops.lookup = look_up;
  ops.getattr = [](fuse_req_t request, fuse_ino_t inode, fuse_file_info*) {
    const struct stat about = attributes_of(inode);
    fuse_reply_attr(request, &about, kForever);
  };
  ops.open = [](fuse_req_t request, fuse_ino_t, fuse_file_info* file) {
    file->direct_io = 1;
    fuse_reply_open(request, file);
  };
  ops.read = [](fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset, fuse_file_info*) {
    const std::uint64_t start = std::min(static_cast<std::uint64_t>(offset), kFileSize);
    static_cast<ResponseHead*>(fuse_req_userdata(request))
        ->submit(request, (inode << 40U) + start, std::min(size, kFileSize - start));
  };
  return ops;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) {
    std::fputs("usage: seekfs MOUNTPOINT\n", stderr);
    return 2;
  }
  std::string options = "-oro,allow_other";
  std::array words{argv[0], options.data()};
  fuse_args arguments = FUSE_ARGS_INIT(words.size(), words.data());
  const fuse_lowlevel_ops ops = operations();
  ResponseHead head;
  fuse_session* session = fuse_session_new(&arguments, &ops, sizeof ops, &head);
  if (session == nullptr || fuse_set_signal_handlers(session) != 0 ||
      fuse_session_mount(session, argv[1]) != 0) {
    return 1;
  }
  fuse_session_loop(session);
  fuse_session_unmount(session);
  return 0;
}
