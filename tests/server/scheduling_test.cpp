// What the scheduler sees of a running server, told by a policy that the test plugs in.

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <condition_variable>
#include <deque>
#include <future>
#include <mutex>

#include <doctest/doctest.h>

#include <nrs/client/client.hpp>
#include <nrs/server/server.hpp>

#include "io/src/unique_fd.hpp"
#include "tests/support/files.hpp"
#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

using namespace std::chrono_literals;

/// Of 256 KiB, as the client asks for them. Read-ahead may fetch several at once.
int pieces_of(const Request& request) { return static_cast<int>(request.length >> 18U); }

struct Seen {
  int policies = 0;
  int enqueued = 0;
  int cancelled = 0;
  int completed = 0;
  std::uint16_t class_id = 0;
  Duration service_limit{};
  bool holding = false;
};

class Witness {
 public:
  template <class Change>
  auto update(Change change) {
    const std::lock_guard lock(mutex_);
    changed_.notify_all();
    return change(seen_);
  }

  Seen seen() {
    return update([](const Seen& seen) { return seen; });
  }

  bool wait_until(int Seen::* count, int value) {
    std::unique_lock lock(mutex_);
    return changed_.wait_for(lock, 30s, [&] { return seen_.*count == value; });
  }

 private:
  std::mutex mutex_;
  std::condition_variable changed_;
  Seen seen_;
};

/// Arrival order, but nothing is served while the test is holding.
class Watched final : public Policy {
 public:
  explicit Watched(Witness& witness) : witness_(witness) {
    witness_.update([](Seen& seen) { ++seen.policies; });
  }

  void enqueue(Request& request, Time /*now*/) override {
    queue_.push_back(&request);
    witness_.update([&](Seen& seen) {
      seen.enqueued += pieces_of(request);
      seen.class_id = request.class_id;
      seen.service_limit = request.service_limit;
    });
  }

  Decision next(Time now) override {
    if (witness_.seen().holding) return {.retry_at = now + 1ms};
    Request* first = queue_.front();
    queue_.pop_front();
    return {first};
  }

  void cancel(Request& request) override {
    std::erase(queue_, &request);
    witness_.update([&](Seen& seen) { seen.cancelled += pieces_of(request); });
  }

  void complete(Request& request, Time /*now*/) override {
    witness_.update([&](Seen& seen) { seen.completed += pieces_of(request); });
  }

 private:
  Witness& witness_;
  std::deque<Request*> queue_;
};

/// A server on one file of four pieces, which is not in the page cache.
struct Served {
  static constexpr int kPieces = 4;

  Served() {
    scratch.write("file", content);
    const io::UniqueFd fd(open(scratch.path("file").c_str(), O_RDONLY | O_CLOEXEC));
    fsync(fd.get());
    posix_fadvise(fd.get(), 0, 0, POSIX_FADV_DONTNEED);
  }

  server::Server start() {
    server::Options options{.directory = scratch.path(), .listen = "127.0.0.1:0", .threads = 2};
    options.policy = {.name = "watched", .classes = {{"a"}, {"b"}}};
    options.registry.add(
        "watched", [this](const PolicyContext&) { return std::make_unique<Watched>(witness); });
    return must(server::Server::start(options));
  }

  void hold(bool holding) {
    witness.update([&](Seen& seen) { seen.holding = holding; });
  }

  Scratch scratch;
  std::string content = random_bytes(std::size_t{kPieces} << 18U);
  Witness witness;
  server::Server server = start();
};

/// A client of its own that is reading the whole file.
struct Reading {
  explicit Reading(const Served& served, const std::string& query = "")
      : bytes(served.content.size(), '\0'),
        file(must(client.open("root://" + served.server.address() + "//file" + query))) {
    file.read(0, std::as_writable_bytes(std::span(bytes)),
              [this](const Result<std::size_t>& result) { done.set_value(error_of(result)); });
  }

  std::string outcome() { return done.get_future().get(); }

  std::string bytes;
  std::promise<std::string> done;
  client::Client client = must(client::Client::create());
  client::File file;
};

TEST_CASE_FIXTURE(Served, "a read goes through the scheduler unless the cache has it") {
  hold(true);
  Reading cold(*this, "?nrs.class=b&nrs.deadline=50ms");
  REQUIRE(witness.wait_until(&Seen::enqueued, kPieces));
  hold(false);
  CHECK(cold.outcome() == "no error");
  CHECK((cold.bytes == content));
  CHECK(witness.seen().completed == kPieces);
  CHECK(witness.seen().class_id == 2);
  // A piece gets what is left of its request's time.
  CHECK(std::clamp<Duration>(witness.seen().service_limit, 1ns, 50ms) ==
        witness.seen().service_limit);

  hold(true);
  Reading cached(*this);
  CHECK(cached.outcome() == "no error");
  CHECK((cached.bytes == content));
  CHECK(witness.seen().enqueued == kPieces);
}

TEST_CASE_FIXTURE(Served, "connections on different threads share one scheduler") {
  const int at_start = witness.seen().policies;
  hold(true);
  Reading first(*this);
  Reading second(*this);
  REQUIRE(witness.wait_until(&Seen::enqueued, 2 * kPieces));
  CHECK(witness.seen().policies == at_start + 1);
  hold(false);
  CHECK(first.outcome() == "no error");
  CHECK(second.outcome() == "no error");
}

TEST_CASE_FIXTURE(Served, "a client that leaves has its queued requests dropped") {
  hold(true);
  {
    const Reading leaving(*this);
    REQUIRE(witness.wait_until(&Seen::enqueued, kPieces));
  }
  CHECK(witness.wait_until(&Seen::cancelled, kPieces));
  CHECK(witness.seen().completed == 0);
}

TEST_CASE_FIXTURE(Served, "stopping waits for the requests that are queued") {
  hold(true);
  Reading reading(*this);
  REQUIRE(witness.wait_until(&Seen::enqueued, kPieces));
  const auto stopped = std::async(std::launch::async, [&] { server.stop(); });
  CHECK(stopped.wait_for(50ms) == std::future_status::timeout);
  hold(false);
  CHECK(reading.outcome() == "no error");
  CHECK((reading.bytes == content));
}

}  // namespace
}  // namespace nrs::test
