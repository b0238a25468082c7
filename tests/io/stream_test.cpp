#include "io/src/stream.hpp"

#include <fcntl.h>

#include <thread>

#include <doctest/doctest.h>

#include "tests/support/files.hpp"
#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

/// A stream whose loop runs until all is sent or the stream has closed.
struct Sender {
  Sender() {
    std::array<int, 2> ends{};
    socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data());
    fcntl(ends[0], F_SETFL, O_NONBLOCK);
    peer = io::UniqueFd(ends[1]);
    stream = std::make_unique<io::Stream>(*loop, io::UniqueFd(ends[0]), on_change);
  }

  void run() {
    loop->defer(on_change);
    loop->run();
  }

  std::unique_ptr<io::Loop> loop = must(io::Loop::create());
  io::BufferPool buffers;
  io::PipePool pipes{*loop};
  io::UniqueFd peer;
  std::unique_ptr<io::Stream> stream;
  io::DeferredCall on_change{[this] {
    stream->flush();
    if (stream->closed() || stream->backlog() == 0) loop->stop();
  }};
};

TEST_CASE("headers, buffers and pipes arrive in order through a socket that keeps filling") {
  const Scratch scratch;
  const std::string content = random_bytes(200'000);
  scratch.write("file", content);
  const io::UniqueFd file(open(scratch.path("file").c_str(), O_RDONLY | O_CLOEXEC));

  Sender sender;
  std::string expected;
  for (std::uint32_t i = 0; i < 3000; ++i) {
    const std::string header = std::to_string(i);
    const std::string body = content.substr(i, i % 200 == 0 ? 150'000 : i % 7 * 100);
    io::Payload payload = io::Payload::copy_of(body, sender.buffers);
    if (i % 400 == 0) {
      payload = {.pipe = sender.pipes.take(), .size = payload.size};
      REQUIRE(payload.pipe->fill(file.get(), i, payload.size));
    }
    sender.stream->send(header, std::move(payload));
    expected += header + body;
  }

  std::string received(expected.size(), '\0');
  std::jthread reader(
      [&] { recv(sender.peer.get(), received.data(), received.size(), MSG_WAITALL); });
  sender.run();
  reader.join();
  CHECK((received == expected));
  CHECK(sender.buffers.lent_bytes() == 0);
}

TEST_CASE("the end of the input is seen even if it comes together with the last bytes") {
  Sender ends;
  std::array<char, 100> room{};
  std::string received;
  io::DeferredCall on_change([&] {
    received.append(room.data(), ends.stream->take_received());
    if (ends.stream->closed()) {
      ends.loop->stop();
    } else if (!ends.stream->receiving()) {
      ends.stream->receive(room);
    }
  });
  ends.stream = std::make_unique<io::Stream>(*ends.loop, ends.stream->release().value(), on_change);
  ends.stream->receive(room);
  REQUIRE(write(ends.peer.get(), "last", 4) == 4);
  REQUIRE(shutdown(ends.peer.get(), SHUT_WR) == 0);
  ends.loop->run();
  CHECK(received == "last");
}

TEST_CASE("a stream closes when its peer has gone") {
  Sender sender;
  sender.peer = {};
  sender.stream->send("header");
  sender.run();
  CHECK(sender.stream->error() == EPIPE);
  CHECK(sender.stream->idle());
}

}  // namespace
}  // namespace nrs::test
