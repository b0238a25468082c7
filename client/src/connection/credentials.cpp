#include "client/src/connection/credentials.hpp"

#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <sys/stat.h>

#include <cstdlib>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/unique_fd.hpp"
#include "io/src/xroot/login.hpp"

namespace nrs::client {
namespace {

constexpr std::size_t kMaxEntrySize = 64 << 10;

std::string_view from_environment(const char* name) {
  const char* value = secure_getenv(name);
  return value != nullptr ? value : "";
}

// Empty if there is no such file.
Result<std::string> read_token_file(const std::string& path) {
  const io::UniqueFd fd(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  if (!fd && errno == ENOENT) return "";
  struct stat about{};
  if (!fd || fstat(fd.get(), &about) != 0) return fail_errno(path);
  if ((about.st_mode & (S_IRWXG | S_IRWXO)) != 0) {
    return fail(std::errc::permission_denied, "{} is open to other users; chmod 600 it", path);
  }
  // Anybody could have put one in /tmp, to have our uploads go to their account.
  if (path.starts_with("/tmp/bt_u") && about.st_uid != geteuid()) {
    return fail(std::errc::permission_denied, "{} belongs to another user", path);
  }
  std::string text(xroot::kMaxTokenSize + 1, '\0');
  const ssize_t size = read(fd.get(), text.data(), text.size());
  if (size < 0) return fail_errno(path);
  text.resize(static_cast<std::size_t>(size));
  return text;
}

}  // namespace

const std::string& own_user() {
  static const std::string name = [] {
    passwd entry{};
    passwd* found = nullptr;
    std::string strings(kMaxEntrySize, '\0');
    getpwuid_r(geteuid(), &entry, strings.data(), strings.size(), &found);
    return std::string(found != nullptr ? found->pw_name : "nobody");
  }();
  return name;
}

const std::string& unix_credentials() {
  static const std::string text = [] {
    group entry{};
    group* found = nullptr;
    std::string strings(kMaxEntrySize, '\0');
    getgrgid_r(getegid(), &entry, strings.data(), strings.size(), &found);
    return fmt::format("unix{0}{1} {2}{0}", '\0', own_user(),
                       found != nullptr ? found->gr_name : "nogroup");
  }();
  return text;
}

Result<std::string> find_token() {
  constexpr std::string_view kSpace = " \t\r\n";
  const std::string name = fmt::format("/bt_u{}", geteuid());
  const std::string runtime(from_environment("XDG_RUNTIME_DIR"));
  Result<std::string> text = std::string(from_environment("BEARER_TOKEN"));
  for (const std::string& path : {std::string(from_environment("BEARER_TOKEN_FILE")),
                                  runtime.empty() ? "" : runtime + name, "/tmp" + name}) {
    if (text && io::split(*text, kSpace).empty() && !path.empty()) text = read_token_file(path);
  }
  if (!text) return text;
  const std::vector<std::string_view> words = io::split(*text, kSpace);
  if (words.empty()) {
    return fail(std::errc::permission_denied,
                "no token is found; set BEARER_TOKEN or BEARER_TOKEN_FILE");
  }
  if (words.size() > 1 || words[0].size() >= xroot::kMaxTokenSize) {
    return fail(std::errc::permission_denied, "a token is one word of under 16 KiB");
  }
  return std::string(words[0]);
}

}  // namespace nrs::client
