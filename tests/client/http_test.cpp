// The public API against real servers, over HTTP.

#include <future>

#include <nrs/client/client.hpp>
#include <nrs/server/server.hpp>

#include "io/src/checksum.hpp"
#include "io/src/socket.hpp"
#include "tests/support/files.hpp"
#include "tests/support/property.hpp"
#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

std::span<std::byte> memory_of(std::string& text) {
  return std::as_writable_bytes(std::span(text));
}

struct WebServer {
  WebServer() { scratch.write("file", content); }

  [[nodiscard]] std::string url(const std::string& name = "file") const {
    return "http://" + server.address() + "/" + name;
  }

  // NOLINTNEXTLINE(concurrency-mt-unsafe): no thread has started yet
  int bypasses_proxies = setenv("no_proxy", "127.0.0.1", 1);
  std::string content = random_bytes(1'500'001);
  Scratch scratch;
  server::Server server = must(
      server::Server::start({.directory = scratch.path(), .listen = "127.0.0.1:0", .threads = 1}));
  std::optional<client::Client> client = must(client::Client::create());
};

TEST_CASE_FIXTURE(WebServer, "any ranges are read over HTTP, alone or beside xroot") {
  CHECK(must(client->stat(url())).size == content.size());
  for (const std::string& list : {url(), url() + ",root://" + server.address() + "//file"}) {
    const client::File file = must(client->open(list));
    check_property([&] {
      std::vector<std::string> buffers(*between<std::size_t>(1, 12));
      std::vector<client::Range> ranges;
      for (std::string& buffer : buffers) {
        const std::size_t offset = *between<std::size_t>(0, content.size());
        buffer.resize(std::min(*between<std::size_t>(0, 300'000), content.size() - offset));
        ranges.push_back({offset, memory_of(buffer)});
      }
      must(file.read_vector(ranges));
      for (std::size_t i = 0; i < ranges.size(); ++i) {
        const bool right = buffers[i] == content.substr(ranges[i].offset, buffers[i].size());
        RC_ASSERT(right);
      }
    });
    CHECK(file.sources().front().bytes > 0);
  }
}

TEST_CASE_FIXTURE(WebServer, "a refresh takes on a new version, and a read without one fails") {
  const client::File refreshed = must(client->open(url()));
  const client::File outdated = must(client->open(url()));
  std::string bytes(3, '\0');
  must(outdated.read(0, memory_of(bytes)));
  CHECK(!must(refreshed.refresh()));

  scratch.write("file", "new one");
  CHECK(must(refreshed.refresh()));
  CHECK(refreshed.size() == 7);
  must(refreshed.read(4, memory_of(bytes)));
  CHECK(bytes == "one");
  CHECK(error_of(outdated.read(0, memory_of(bytes))).ends_with("has changed since it was opened"));
}

TEST_CASE_FIXTURE(WebServer, "a read is checked for each piece that it covers whole") {
  client::PieceHashes hashes{"sha-256", 100'000};
  for (std::size_t at = 0; at < content.size(); at += hashes.length) {
    io::Checksum checksum = must(io::Checksum::of_digest(hashes.type));
    checksum.add(content.substr(at, hashes.length));
    hashes.values.push_back(checksum.finish());
  }
  std::string damaged = content;
  for (std::size_t at = 150'000; at < 1'200'000; at += hashes.length) ++damaged[at];
  scratch.write("damaged", damaged);

  const client::File file = must(client->open({{url("damaged"), url()}, {}, hashes}));
  std::string bytes(1'234'567, '\0');
  must(file.read(12'345, memory_of(bytes)));
  const bool right = bytes == content.substr(12'345, bytes.size());
  CHECK(right);
  CHECK(file.sources().front().condition == "corrupt");
}

TEST_CASE_FIXTURE(WebServer, "closing a client ends what waits for a silent HTTP server") {
  const io::UniqueFd listener = must(io::listen_on({"127.0.0.1", 0}));
  const std::string silent = "http://" + io::local_endpoint(listener.get()).to_string() + "/";
  std::vector<std::errc> ends;
  for (int i = 0; i < 20; ++i) {
    client->open(silent, [&](const auto& file) { ends.push_back(file.error().code); });
    client->stat(silent, [&](const auto& stat) { ends.push_back(stat.error().code); });
  }
  must(client->stat(url()));
  client.reset();
  CHECK(ends == std::vector(40, std::errc::operation_canceled));
}

}  // namespace
}  // namespace nrs::test
