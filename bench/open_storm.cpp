// Opens /f0 to /f999 at a redirector for two seconds, and prints the redirects a second.
//
//   open_storm PORT CONNECTIONS DEPTH

#include <deque>

#include <fmt/core.h>

#include "client/src/requests/remote_file.hpp"
#include "io/src/text.hpp"

namespace {

using namespace nrs;
using namespace std::chrono_literals;

struct Storm {
  io::Detached keep_opening(client::ConnectionPool& connection) {
    const client::ServerAddress peer(redirector, /*only_by_tls=*/false);
    ++running;
    while (!failure && io::Clock::now() < ends) {
      const std::string path = fmt::format("/f{}", sent++ % 1000);
      const auto opened = co_await client::open_remote(connection, peer, path);
      if (!opened || !opened->redirect) failure = opened ? "no redirect" : opened.error().message;
      const Time now = io::Clock::now();
      if (now >= ends - kMeasured && now < ends) ++redirects;
    }
    if (--running > 0) co_return;
    for (client::ConnectionPool& each : connections) each.close([] {});
    loop->stop();
  }

  static constexpr auto kWarmUp = 500ms;
  static constexpr auto kMeasured = 2s;

  io::Endpoint redirector;
  std::unique_ptr<io::Loop> loop = io::Loop::create().value();
  io::BufferPool buffers{};
  std::deque<client::ConnectionPool> connections{};
  Time ends = io::Clock::now() + kWarmUp + kMeasured;
  std::uint64_t sent = 0;
  std::int64_t redirects = 0;
  std::size_t running = 0;
  std::optional<std::string> failure{};
};

}  // namespace

// NOLINTNEXTLINE(bugprone-exception-escape): bad arguments end it
int main(int argc, char** argv) {
  const std::vector<std::string_view> words(argv, argv + argc);
  const auto number = [&](std::size_t i) {
    return io::parse_number<std::uint16_t>(words.at(i)).value();
  };
  Storm storm{{"127.0.0.1", number(1)}};
  storm.loop->post([&] {
    while (storm.connections.size() < number(2)) {
      auto& connection =
          storm.connections.emplace_back(*storm.loop, storm.buffers, client::Options());
      for (int i = 0; i < number(3); ++i) storm.keep_opening(connection);
    }
  });
  storm.loop->run();
  if (storm.failure) fmt::print(stderr, "open_storm: {}\n", *storm.failure);
  fmt::print("{}\n", storm.redirects / Storm::kMeasured.count());
  return storm.failure ? 1 : 0;
}
