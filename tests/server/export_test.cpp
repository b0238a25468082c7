#include "server/src/storage/export.hpp"

#include <fcntl.h>

#include <filesystem>
#include <future>

#include <doctest/doctest.h>

#include "server/src/storage/volume.hpp"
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

TEST_CASE("a volume says when too many closes wait for its threads") {
  const Scratch scratch;
  const auto file = std::make_shared<int>();
  std::promise<void> may_go_on;
  server::Volume volume("", must(server::Export::create(scratch.path(""), {})), /*threads=*/1);
  volume.threads().submit([&] { may_go_on.get_future().wait(); });
  for (std::size_t i = 1; i < server::kMaxCloseBacklog; ++i) volume.close_soon(file);
  CHECK_FALSE(volume.is_behind_with_closes());
  volume.close_soon(file);
  CHECK(volume.is_behind_with_closes());

  const auto closed = std::make_shared<std::promise<void>>();
  volume.threads().submit([closed] { closed->set_value(); });
  may_go_on.set_value();
  closed->get_future().wait();
  CHECK_FALSE(volume.is_behind_with_closes());
  CHECK(file.use_count() == 1);
}

}  // namespace
}  // namespace nrs::test
