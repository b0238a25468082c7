// A FUSE file system on which every write succeeds and is lost, as on NFS past a quota. The loss
// shows only in the call that is named.
//
//   late_error_fs MOUNTPOINT close|fsync
#define FUSE_USE_VERSION 35
#include <fuse.h>

#include <array>
#include <cerrno>
#include <map>
#include <string>

namespace {

using Info = fuse_file_info*;

std::map<std::string, off_t> sizes;

int describe(const char* path, struct stat* about, Info /*info*/) {
  const bool is_root = path == std::string("/");
  if (!is_root && !sizes.contains(path)) return -ENOENT;
  about->st_mode = is_root ? S_IFDIR | ACCESSPERMS : S_IFREG | DEFFILEMODE;
  about->st_nlink = 1;
  about->st_size = is_root ? 0 : sizes[path];
  return 0;
}

int create(const char* path, mode_t /*mode*/, Info /*info*/) {
  sizes[path] = 0;
  return 0;
}

int lose(const char* path, const char* /*bytes*/, size_t size, off_t offset, Info /*info*/) {
  sizes[path] = std::max(sizes[path], offset + static_cast<off_t>(size));
  return static_cast<int>(size);
}

int report(const char* path, Info /*info*/) { return sizes[path] > 0 ? -EDQUOT : 0; }

int move(const char* from, const char* to, unsigned /*flags*/) {
  sizes[to] = sizes.extract(from).mapped();
  return 0;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 3) return 2;
  fuse_operations operations{};
  operations.getattr = describe;
  operations.create = create;
  operations.write = lose;
  operations.rename = move;
  operations.unlink = [](const char* path) { return sizes.erase(path) > 0 ? 0 : -ENOENT; };
  if (argv[2] == std::string("close")) {
    operations.flush = report;
  } else {
    operations.fsync = [](const char* path, int, Info info) { return report(path, info); };
  }
  std::string foreground = "-f";
  std::string one_thread = "-s";
  std::array arguments{argv[0], foreground.data(), one_thread.data(), argv[1]};
  return fuse_main(arguments.size(), arguments.data(), &operations, nullptr);
}
