#include <fcntl.h>

#include "io/src/file_read.hpp"
#include "tests/support/files.hpp"
#include "tests/support/property.hpp"
#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

Result<io::File> open_file(const std::string& path, bool direct) {
  return io::File::adopt(io::UniqueFd(open(path.c_str(), O_RDONLY | O_CLOEXEC)), direct);
}

std::string read_range(io::Loop& loop, const io::File& file, std::uint64_t offset,
                       std::uint32_t length) {
  io::BufferPool buffers;
  std::string bytes;
  io::FileRead read(loop, buffers, [&](io::Payload payload, int error) {
    bytes = error == 0 ? payload.bytes() : "failed";
    loop.stop();
  });
  read.start(file, offset, length, file.waiting_mode());
  loop.run();
  return bytes;
}

TEST_CASE("any range reads right, buffered or with O_DIRECT") {
  const Scratch scratch;
  const std::string content = random_bytes(5 * 4096 + 123);
  scratch.write("file", content);
  const auto loop = must(io::Loop::create());
  for (const bool direct : {false, true}) {
    const io::File file = must(open_file(scratch.path("file"), direct));
    CHECK(((fcntl(file.fd(), F_GETFL) & O_DIRECT) != 0) == direct);
    check_property([&] {
      const auto near_a_block_edge = [] {
        return 4096 * *between(0U, 6U) + *rc::gen::element(0U, 1U, 123U, 512U, 4095U);
      };
      const std::uint32_t offset = near_a_block_edge();
      const std::uint32_t length = near_a_block_edge();
      const std::string expected = offset < content.size() ? content.substr(offset, length) : "";
      RC_ASSERT(read_range(*loop, file, offset, length) == expected);
    });
  }
}

TEST_CASE("a file knows which of its pages are in memory") {
  using Residency = io::File::Residency;
  const Scratch scratch;
  for (const std::uint32_t size : {1U << 20U, 9000U}) {
    scratch.write("file", random_bytes(size));
    const io::File file = must(open_file(scratch.path("file"), false));
    CHECK(file.residency(1, size / 2) == Residency::kInMemory);
    CHECK(file.residency(size - 1, 5000) == Residency::kInMemory);
    CHECK(file.residency(size, 1) == Residency::kUnknown);
    REQUIRE(fsync(file.fd()) == 0);
    REQUIRE(posix_fadvise(file.fd(), 0, 0, POSIX_FADV_DONTNEED) == 0);
    CHECK(file.residency(1, size / 2) == Residency::kOnDevice);
    REQUIRE(truncate(scratch.path("file").c_str(), 7) == 0);
    CHECK(file.current_size() == 7);
  }
}

TEST_CASE("only a regular file or a block device is a file") {
  CHECK(error_of(open_file("/dev/null", false)) == "not a regular file");
}

TEST_CASE("a pipe that was not emptied is never lent again") {
  const Scratch scratch;
  scratch.write("file", "short");
  const io::File file = must(open_file(scratch.path("file"), false));
  const auto loop = must(io::Loop::create());
  io::PipePool pipes(*loop);
  CHECK_FALSE(pipes.take()->fill(file.fd(), 0, 100));
  CHECK(pipes.take()->empty());
}

}  // namespace
}  // namespace nrs::test
