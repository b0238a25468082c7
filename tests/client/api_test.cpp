// The public API against two real servers.

#include <future>
#include <latch>

#include <nrs/client/client.hpp>
#include <nrs/server/server.hpp>

#include "tests/client/stalling_relay.hpp"
#include "tests/support/files.hpp"
#include "tests/support/property.hpp"
#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

using client::Client;
using client::File;

std::span<std::byte> bytes_of(std::string& text) { return std::as_writable_bytes(std::span(text)); }

struct Replica {
  explicit Replica(const std::string& content) { scratch.write("file", content); }

  Scratch scratch;
  server::Server server = must(
      server::Server::start({.directory = scratch.path(), .listen = "127.0.0.1:0", .threads = 1}));
};

struct TwoServers {
  [[nodiscard]] std::string url(const std::string& path = "file") const {
    return "root://" + a.server.address() + "," + b.server.address() + "//" + path;
  }

  [[nodiscard]] bool reads_right(const File& file) const {
    std::string bytes(content.size(), '\0');
    return must(file.read(0, bytes_of(bytes))) == content.size() && bytes == content;
  }

  std::string content = random_bytes(3'000'001);
  Replica a{content};
  Replica b{content};
  Client client = must(Client::create());
};

TEST_CASE_FIXTURE(TwoServers, "a large read draws on both servers") {
  const File file = must(client.open(url()));
  CHECK(file.size() == content.size());
  CHECK(reads_right(file));
  const auto sources = file.sources();
  CHECK(sources.at(0).bytes > 0);
  CHECK(sources.at(1).bytes > 0);
  CHECK(sources.at(0).bytes + sources.at(1).bytes == content.size());
}

TEST_CASE_FIXTURE(TwoServers, "any read gives the right bytes, and is short only at the end") {
  const File file = must(client.open(url()));
  check_property([&] {
    const std::size_t offset = *between<std::size_t>(0, content.size() + 100'000);
    std::string bytes(*between<std::size_t>(0, 700'000), '\0');
    const std::string expected = content.substr(std::min(offset, content.size()), bytes.size());
    bytes.resize(must(file.read(offset, bytes_of(bytes))));
    const bool right = bytes == expected;
    RC_ASSERT(right);
  });
}

TEST_CASE_FIXTURE(TwoServers, "a vector read takes many ranges, repeated, empty or large") {
  const File file = must(client.open(url()));
  std::vector<std::string> buffers(3000);
  std::vector<client::Range> ranges;
  for (std::size_t i = 0; i < buffers.size(); ++i) {
    buffers[i].resize(i == 1500 ? 2'500'000 : i % 5 * 30);
    ranges.push_back({i * 7919 % 100 * 4000, bytes_of(buffers[i])});
  }
  must(file.read_vector(ranges));
  std::size_t right = 0;
  for (std::size_t i = 0; i < buffers.size(); ++i) {
    right += buffers[i] == content.substr(ranges[i].offset, buffers[i].size()) ? 1U : 0U;
  }
  CHECK(right == buffers.size());
  CHECK(error_of(file.read_vector({{3'000'000, bytes_of(buffers[1])}})) ==
        "30 bytes at 3000000 cross the end of the file, at 3000001");
}

TEST_CASE_FIXTURE(TwoServers, "reads with callbacks outlive their file") {
  std::string bytes(content.size(), '\0');
  std::atomic<std::size_t> total = 0;
  std::latch ended(31);
  client.open(url(), [&](Result<File> file) {
    for (std::size_t at = 0; at < bytes.size(); at += 100'000) {
      const auto into =
          bytes_of(bytes).subspan(at, std::min<std::size_t>(100'000, bytes.size() - at));
      file.value().read(at, into, [&](const Result<std::size_t>& count) {
        total += count.value_or(0);
        ended.count_down();
      });
    }
  });
  ended.wait();
  CHECK(total == content.size());
  CHECK((bytes == content));
}

TEST_CASE_FIXTURE(TwoServers, "reads go on when one server is gone, and name both when both are") {
  // So long they are given to come back.
  client = must(Client::create({.timeout = std::chrono::seconds(3)}));
  const File file = must(client.open(url()));
  a.server.stop();
  CHECK(reads_right(file));
  CHECK(file.sources().at(0).failure.has_value());
  b.server.stop();
  std::string bytes(10, '\0');
  const std::string error = error_of(file.read(0, bytes_of(bytes)));
  CHECK(error.starts_with(a.server.address() + ": "));
  CHECK(error.find("; " + b.server.address() + ": ") != std::string::npos);
}

TEST_CASE_FIXTURE(TwoServers, "a replica that shrinks is dropped") {
  const File file = must(client.open(url()));
  std::filesystem::resize_file(b.scratch.path("file"), 1000);
  CHECK(reads_right(file));
  CHECK(file.sources().at(1).failure.value_or(Error{}).message ==
        "the file has shrunk since it was opened");
}

TEST_CASE_FIXTURE(TwoServers, "a loser that stops in mid-reply never writes after the read ends") {
  StallingRelay relay(a.server.address());
  const File file = must(client.open(client::Replicas{
      {"root://" + relay.address() + "//file", "root://" + b.server.address() + "//file"}}));
  std::string bytes(content.size(), '\0');
  // Until a read gives it a piece.
  for (relay.allow(100'000); !relay.is_holding();) {
    CHECK(must(file.read(0, bytes_of(bytes))) == content.size());
    CHECK((bytes == content));
  }
  std::ranges::fill(bytes, 'x');
  relay.allow(SIZE_MAX);
  // This is answered behind all that was held.
  must(client.stat("root://" + relay.address() + "//file"));
  CHECK(bytes.find_first_not_of('x') == std::string::npos);
  CHECK(file.sources().at(0).wasted_bytes > 0);
  CHECK(!file.sources().at(0).failure);
}

TEST_CASE_FIXTURE(TwoServers, "a read that misses its deadline says what each source did") {
  StallingRelay relay(a.server.address());
  client = must(Client::create({.deadline = std::chrono::seconds(2)}));
  const File file = must(client.open("root://" + relay.address() + ",127.0.0.1:1//file"));
  std::string bytes(content.size(), '\0');
  relay.allow(100'000);
  CHECK(error_of(file.read(0, bytes_of(bytes))) ==
        "the deadline of 2 s has passed: " + relay.address() +
            ": has given 0 bytes; 127.0.0.1:1: cannot connect: Connection refused");
}

TEST_CASE_FIXTURE(TwoServers, "a stated size tells which replica is wrong, and paths may differ") {
  b.scratch.write("short", "text");
  const File file = must(client.open(client::Replicas{
      {"root://" + b.server.address() + "//short", "root://" + a.server.address() + "//file"},
      content.size()}));
  CHECK(reads_right(file));
  while (!file.sources().at(0).failure) std::this_thread::yield();
  CHECK(file.sources().at(0).failure->message == "its copy has 4 bytes, not 3000001");
}

TEST_CASE_FIXTURE(TwoServers, "a server's quality carries over to the next file there") {
  CHECK(!must(client.open(url())).sources().at(0).quality);
  const File first = must(client.open("root://" + a.server.address() + "//file"));
  CHECK(reads_right(first));
  const File second = must(client.open("root://" + a.server.address() + "//file"));
  CHECK(second.sources().at(0).quality.value() == first.sources().at(0).quality.value());
}

TEST_CASE_FIXTURE(TwoServers, "one server with the file is enough") {
  b.scratch.write("only-b", "text");
  CHECK(must(client.open(url("only-b"))).size() == 4);
  CHECK(must(client.stat(url("only-b"))).size == 4);
  const Result<File> nowhere = client.open(url("nowhere"));
  REQUIRE(!nowhere);
  CHECK(nowhere.error().code == std::errc::no_such_file_or_directory);
}

TEST_CASE_FIXTURE(TwoServers, "a blocking call from a callback fails instead of hanging") {
  std::promise<std::string> error;
  client.stat(url(),
              [&](const Result<client::Stat>&) { error.set_value(error_of(client.stat(url()))); });
  CHECK(error.get_future().get() == "a callback cannot make a blocking call");
}

TEST_CASE_FIXTURE(TwoServers, "closing a client ends all its operations, and its files fail") {
  const File file = must(client.open(url()));
  std::string bytes(content.size(), '\0');
  int ended = 0;
  file.read(0, bytes_of(bytes), [&](const Result<std::size_t>&) { ++ended; });
  client.open(url(), [&](const Result<File>&) { ++ended; });
  client.list("root://localhost:1//", [&](const auto&) { ++ended; });
  client = must(Client::create());
  CHECK(ended == 3);
  CHECK(error_of(file.read(0, bytes_of(bytes))) == "the client is closed");
}

}  // namespace
}  // namespace nrs::test
