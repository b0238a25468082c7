#include "server/src/storage/export.hpp"

#include <fcntl.h>

#include <filesystem>

#include <doctest/doctest.h>

#include "tests/support/files.hpp"
#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

TEST_CASE("an open from the cache succeeds only where nothing could make it wait") {
  const Scratch scratch;
  scratch.write("file", "data");
  std::filesystem::create_symlink("file", scratch.path("link"));
  const auto served = must(server::Export::create(scratch.path(""), {}));
  const auto opens = [&](const std::string& path, bool is_from_cache) {
    std::vector<io::UniqueFd> unused;
    return served->open(nullptr, path, {.from_cache = is_from_cache ? &unused : nullptr})
        .has_value();
  };
  const auto set_access_time = [&](std::time_t seconds) {
    const std::array<timespec, 2> times{{{seconds, 0}, {0, UTIME_OMIT}}};
    REQUIRE(utimensat(AT_FDCWD, scratch.path("file").c_str(), times.data(), 0) == 0);
  };
  REQUIRE(opens("/link", false));
  set_access_time(std::time(nullptr) + 60);
  CHECK(opens("/file", true) == served->is_local());
  CHECK_FALSE(opens("/link", true));

  set_access_time(1);
  const io::UniqueFd fd = must(served->resolve("/file", O_PATH));
  CHECK(opens("/file", true) ==
        (served->is_local() && !io::FileSystem::of(fd.get()).keeps_access_times));
}

}  // namespace
}  // namespace nrs::test
