#include "server/src/storage/scratch_directory.hpp"

#include <fcntl.h>
#include <sys/file.h>

#include <array>
#include <cstdlib>
#include <filesystem>

#include <climits>

#include "io/src/fail.hpp"
#include "server/src/base/request_target.hpp"

namespace nrs::server {
namespace {

constexpr std::string_view kScratchPrefix = "scratch-";

// On a shared file system a lock may hold only on one host, so each clears only its own folders.
std::string prefix_of_this_host() {
  std::array<char, HOST_NAME_MAX + 1> host{};
  gethostname(host.data(), host.size() - 1);
  return fmt::format("{}{}@", kScratchPrefix, host.data());
}

bool is_of_this_host(const std::string& name) {
  return name.starts_with(name.find('@') != std::string::npos ? prefix_of_this_host()
                                                              : std::string(kScratchPrefix));
}

io::UniqueFd locked_folder(const std::string& path, int how) {
  io::UniqueFd fd(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC));
  return fd && flock(fd.get(), how) == 0 ? std::move(fd) : io::UniqueFd();
}

}  // namespace

// Its lock tells a folder in use, perhaps by another server, from one that was left behind.
Result<ScratchDirectory> ScratchDirectory::create(const Export& directory) {
  namespace fs = std::filesystem;
  const std::string home = directory.system_path() + std::string(kOwnFolder);
  if (mkdir(home.c_str(), S_IRWXU) != 0 && errno != EEXIST) {
    return fail_errno(fmt::format("cannot make {}", kOwnFolder));
  }
  const io::UniqueFd one_at_a_time = locked_folder(home, LOCK_EX);
  if (!one_at_a_time) return fail_errno(kOwnFolder);
  std::error_code error;
  for (fs::directory_iterator each(home, error), end; !error && each != end;
       each.increment(error)) {
    std::error_code ignored;
    if (!is_of_this_host(each->path().filename())) continue;
    if (locked_folder(each->path(), LOCK_EX | LOCK_NB)) fs::remove_all(each->path(), ignored);
  }
  std::string path = fmt::format("{}/{}XXXXXX", home, prefix_of_this_host());
  if (mkdtemp(path.data()) == nullptr) {
    return fail_errno(fmt::format("cannot write in {}", kOwnFolder));
  }
  return ScratchDirectory(directory.system_path(), path.substr(directory.system_path().size()),
                          locked_folder(path, LOCK_EX));
}

ScratchDirectory::~ScratchDirectory() {
  std::error_code ignored;
  if (lock_) std::filesystem::remove_all(top_ + path_, ignored);
}

}  // namespace nrs::server
