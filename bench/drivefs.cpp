// A file with the timing of a disk, a RAID set or flash, served by FUSE. Beneath a loop device and
// a real file system, it gives a server the page cache, write-back and the block layer too.
//
//   drivefs MOUNTPOINT IMAGE disks|flash UNITS CHUNK_KIB UNIT_MB_PER_S SEEK_MS WRITE_FACTOR
//
// The file is MOUNTPOINT/drive, and IMAGE holds its bytes. Zeros are stored as holes, so a sparse
// image on tmpfs can stand for a large drive.

#define FUSE_USE_VERSION 35
#include <fcntl.h>
#include <fuse_lowlevel.h>
#include <poll.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <string_view>

#include "tools/sim/drive_array.hpp"

namespace {

using nrs::sim::DriveArray;
using Seconds = DriveArray::Seconds;

constexpr fuse_ino_t kDrive = FUSE_ROOT_ID + 1;
constexpr double kForever = 1e6;
constexpr std::size_t kLargestRequest = 4 << 20;

Seconds now() { return std::chrono::steady_clock::now().time_since_epoch(); }

class Drive {
 public:
  Drive(int image, const DriveArray::Geometry& geometry)
      : capacity(geometry.capacity), image_(image), array_(geometry) {}

  void submit(fuse_req_t request, off_t offset, std::size_t size, bool is_write) {
    requests_[++last_job_] = {request, offset, size, is_write};
    array_.submit(last_job_, static_cast<std::uint64_t>(offset), size, is_write, now());
  }

  bool store(const char* bytes, std::size_t size, off_t offset) const {
    if (std::memcmp(bytes, zeros_.data(), size) != 0) {
      return pwrite(image_, bytes, size, offset) == static_cast<ssize_t>(size);
    }
    return fallocate(image_, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset,
                     static_cast<off_t>(size)) == 0;
  }

  /// Answers the requests that have ended, and gives the time until the next will.
  Seconds advance() {
    for (auto at = array_.next_event(); at; at = array_.next_event()) {
      if (const Seconds left = *at - now(); left > Seconds()) return left;
      if (const auto job = array_.end_next()) answer(requests_.extract(*job).mapped());
    }
    return Seconds::max();
  }

  const std::uint64_t capacity;

 private:
  struct Request {
    fuse_req_t fuse = nullptr;
    off_t offset = 0;
    std::size_t size = 0;
    bool is_write = false;
  };

  void answer(const Request& request) {
    if (request.is_write) {
      fuse_reply_write(request.fuse, request.size);
      return;
    }
    const off_t data = lseek(image_, request.offset, SEEK_DATA);
    if (data < 0 || data >= request.offset + static_cast<off_t>(request.size)) {
      fuse_reply_buf(request.fuse, zeros_.data(), request.size);
    } else if (pread(image_, buffer_.data(), request.size, request.offset) >= 0) {
      fuse_reply_buf(request.fuse, buffer_.data(), request.size);
    } else {
      fuse_reply_err(request.fuse, EIO);
    }
  }

  int image_;
  DriveArray array_;
  std::map<std::size_t, Request> requests_;
  std::size_t last_job_ = 0;
  std::vector<char> zeros_ = std::vector<char>(kLargestRequest);
  std::vector<char> buffer_ = std::vector<char>(kLargestRequest);
};

Drive& drive_of(fuse_req_t request) { return *static_cast<Drive*>(fuse_req_userdata(request)); }

struct stat attributes_of(fuse_req_t request, fuse_ino_t inode) {
  struct stat about{};
  about.st_ino = inode;
  about.st_nlink = 1;
  about.st_mode = inode == FUSE_ROOT_ID ? S_IFDIR | 0700 : S_IFREG | 0600;
  about.st_size = static_cast<off_t>(drive_of(request).capacity);
  return about;
}

fuse_lowlevel_ops operations() {
  fuse_lowlevel_ops ops{};
  ops.init = [](void*, fuse_conn_info* link) {
    link->max_background = link->congestion_threshold = 8192;
  };
  ops.lookup = [](fuse_req_t request, fuse_ino_t, const char* name) {
    fuse_entry_param entry{};
    entry.ino = std::string_view(name) == "drive" ? kDrive : 0;
    entry.attr = attributes_of(request, entry.ino);
    entry.attr_timeout = entry.entry_timeout = kForever;
    fuse_reply_entry(request, &entry);
  };
  ops.getattr = [](fuse_req_t request, fuse_ino_t inode, fuse_file_info*) {
    const struct stat about = attributes_of(request, inode);
    fuse_reply_attr(request, &about, kForever);
  };
  ops.open = [](fuse_req_t request, fuse_ino_t, fuse_file_info* file) {
    file->direct_io = 1;
    fuse_reply_open(request, file);
  };
  ops.read = [](fuse_req_t request, fuse_ino_t, size_t size, off_t offset, fuse_file_info*) {
    drive_of(request).submit(request, offset, size, /*is_write=*/false);
  };
  ops.write = [](fuse_req_t request, fuse_ino_t, const char* bytes, size_t size, off_t offset,
                 fuse_file_info*) {
    if (drive_of(request).store(bytes, size, offset)) {
      drive_of(request).submit(request, offset, size, /*is_write=*/true);
    } else {
      fuse_reply_err(request, EIO);
    }
  };
  return ops;
}

void serve(fuse_session* session, Drive& drive) {
  prctl(PR_SET_TIMERSLACK, 1);
  pollfd link{fuse_session_fd(session), POLLIN, 0};
  fcntl(link.fd, F_SETFL, O_NONBLOCK);
  fuse_buf message{};
  while (fuse_session_exited(session) == 0) {
    const Seconds wait = std::min(drive.advance(), Seconds(0.5));
    const timespec limit{0, std::chrono::ceil<std::chrono::nanoseconds>(wait).count()};
    if (ppoll(&link, 1, &limit, nullptr) > 0 && fuse_session_receive_buf(session, &message) > 0) {
      fuse_session_process_buf(session, &message);
    }
  }
}

}  // namespace

int main(int argc, char** argv) {
  const auto number = [argv](int index) { return std::strtod(argv[index], nullptr); };
  if (argc != 9 || number(4) < 1 || number(5) < 4 || number(6) <= 0 || number(8) <= 0) {
    std::fputs(
        "usage: drivefs MOUNTPOINT IMAGE disks|flash UNITS CHUNK_KIB UNIT_MB_PER_S SEEK_MS "
        "WRITE_FACTOR\n",
        stderr);
    return 2;
  }
  const int image = open(argv[2], O_RDWR | O_CLOEXEC);
  if (image < 0) {
    std::perror(argv[2]);
    return 1;
  }
  Drive drive(image, {.units = static_cast<unsigned>(number(4)),
                      .chunk = static_cast<std::uint64_t>(number(5)) << 10U,
                      .unit_bytes_per_second = number(6) * 1e6,
                      .seek = Seconds(number(7) / 1e3),
                      .is_flash = std::string_view(argv[3]) == "flash",
                      .write_factor = number(8),
                      .capacity = static_cast<std::uint64_t>(lseek(image, 0, SEEK_END))});
  fuse_args arguments = FUSE_ARGS_INIT(1, argv);
  const fuse_lowlevel_ops ops = operations();
  fuse_session* session = fuse_session_new(&arguments, &ops, sizeof ops, &drive);
  if (session == nullptr || fuse_set_signal_handlers(session) != 0 ||
      fuse_session_mount(session, argv[1]) != 0) {
    return 1;
  }
  serve(session, drive);
  fuse_session_unmount(session);
  return 0;
}
