// What a real client gets from a server. The first byte of an input says what the client wants. The
// rest is cut at each mark, and each part answers one request.
#include <filesystem>
#include <future>

#include <fmt/ranges.h>

#include <nrs/client/client.hpp>

#include "io/src/xroot/pages.hpp"
#include "io/src/xroot/responses.hpp"
#include "tests/fuzz/harness.hpp"
#include "tests/fuzz/sockets.hpp"

namespace nrs::fuzz {
namespace {

using xroot::Status;

constexpr std::string_view kNext = "NEXT";
constexpr std::size_t kWanted = 100;
constexpr int kTimeoutMilliseconds = 3;
enum Operation : char { kRead, kReadVector, kReadPages, kStat, kList, kLocate, kOperations };

// Its stream is added to that of the request.
std::string reply(Status status, std::string_view body) {
  const xroot::ResponseHeader header{0, status, static_cast<std::uint32_t>(body.size())};
  return std::string(xroot::view(header.encode())).append(body);
}

template <class... Fields>
std::string packed(Fields... fields) {
  return std::string(xroot::view(xroot::pack(fields...)));
}

std::string script(Operation operation, const std::vector<std::string>& answers, int role = 1,
                   const std::string& offers = "") {
  const std::string version = reply(Status::kOk, packed(0x511, 0x20'0000 | role));
  std::vector<std::string> parts{version, version,
                                 reply(Status::kOk, std::string(16, 's') + offers)};
  parts.insert(parts.end(), answers.begin(), answers.end());
  return fmt::format("{}{}", static_cast<char>(operation), fmt::join(parts, kNext));
}

std::vector<std::string> client_seeds() {
  const auto ok = [](std::string_view body) { return reply(Status::kOk, body); };
  const std::string opened = ok(std::string(12, '\0') + "1 5000 16 1700000000");
  const std::string limits = ok("1024\n2097136\n");
  const std::string data(kWanted, 'd');
  const std::string half = data.substr(kWanted / 2);
  std::string pages(xroot::paged_size(0, kWanted), '\0');
  xroot::add_crcs(0, data, pages.data());
  std::vector<std::string> seeds{
      script(kRead, {limits, opened, reply(Status::kOkSoFar, half) + ok(half)}),
      script(kRead, {limits, opened,
                     reply(Status::kWaitResponse, packed(1)) +
                         reply(Status::kAttention, packed(5008, 0) + ok(data))}),
      script(kRead, {limits, reply(Status::kRedirect, packed(7) + "127.0.0.1?a=b")}),
      script(kReadVector, {limits, opened,
                           ok(packed(0, 50, std::int64_t{0}) + half +
                              packed(0, 50, std::int64_t{4090}) + half)}),
      script(kStat, {ok(""), limits, reply(Status::kWait, packed(0)), ok("1 2 3 4")}, 1,
             "&P=ztn,0:4096:&P=unix"),
      script(kStat, {limits, reply(Status::kAttention, packed(5002) + "nrs.state=draining") +
                                 reply(Status::kError, packed(3011) + "gone")}),
      script(kList, {limits, ok(".\n0 0 0 0\nname\n1 2 3 4")}),
      script(kLocate, {ok("Sr[::127.0.0.1]:7 Mw[::1]:8")}, 2)};
  for (xroot::StreamId stream = 0; stream < 3; ++stream) {
    const xroot::PageStatus status{stream, xroot::RequestCode::kPageRead, true,
                                   static_cast<std::uint32_t>(pages.size())};
    seeds.push_back(
        script(kReadPages,
               {limits, opened, reply(Status::kStatus, xroot::view(status.encode())) + pages}));
  }
  return seeds;
}

void ask(const client::Client& client, const std::string& url, Operation operation,
         std::span<std::byte> into, const std::function<void()>& ended) {
  const auto done = [&ended](const auto& /*result*/) { ended(); };
  if (operation == kStat) {
    client.stat(url, done);
  } else if (operation == kList) {
    client.list(url, done);
  } else if (operation == kLocate) {
    client.locate(url, done);
  } else {
    client.open(url, [=](const Result<client::File>& file) {
      if (!file) {
        done(file);
      } else if (operation == kReadVector) {
        file->read_vector({{0, into.first(kWanted / 2)}, {4090, into.last(kWanted / 2)}}, done);
      } else {
        file->read(0, into, done);
      }
    });
  }
}

void answer(const Wire& wire, std::string_view parts) {
  std::string requests;
  for (bool is_first = true; !parts.empty(); is_first = false) {
    const std::size_t least = is_first ? xroot::kHandshakeSize : xroot::RequestHeader::kSize;
    if (requests.size() < least) requests += wire.receive(kTimeoutMilliseconds);
    if (requests.size() < least) return;
    std::string part(parts.substr(0, parts.find(kNext)));
    parts.remove_prefix(std::min(parts.size(), part.size() + kNext.size()));
    for (std::size_t i = 0; i < std::min<std::size_t>(2, part.size()); ++i) {
      part[i] = static_cast<char>(part[i] ^ requests[i]);
    }
    wire.send(part);
    requests.erase(
        0, least + (is_first ? 0 : xroot::RequestHeader::decode(requests.data()).payload_size));
  }
}

std::ptrdiff_t count_threads() {
  return std::distance(std::filesystem::directory_iterator("/proc/self/task"), {});
}

void run_client(std::string_view input) {
  if (input.empty()) return;
  const auto operation = static_cast<Operation>(static_cast<unsigned char>(input[0]) % kOperations);
  const io::UniqueFd listener = test::must(io::listen_on({"127.0.0.1", 1094}));
  const std::ptrdiff_t threads = count_threads();
  std::vector<std::byte> into(kWanted);
  std::promise<void> result;  // it throws if it is set twice
  const std::future<void> ended = result.get_future();
  const std::function<void()> end = [&] { result.set_value(); };
  {
    const auto client = test::must(client::Client::create({.page_crcs = operation == kReadPages}));
    ask(client, "root://127.0.0.1//file", operation, into, end);
    await_input(listener.get(), -1);
    const Wire wire(io::UniqueFd(accept(listener.get(), nullptr, nullptr)));
    answer(wire, input.substr(1));
    ended.wait_for(std::chrono::milliseconds(1));
  }
  require(ended.wait_for(std::chrono::seconds(0)) == std::future_status::ready,
          "a callback has run when its client is gone");
  // A look-up of a name outlives its client, and until it ends the resolver's memory looks leaked.
  while (count_threads() > threads) usleep(100);
}

}  // namespace

Harness xroot_client() { return {client_seeds(), run_client}; }

}  // namespace nrs::fuzz
