#include "server/src/disk/device_batch.hpp"

#include <deque>
#include <thread>

#include <doctest/doctest.h>

#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

struct BatchedReads {
  struct Read final : server::DeviceBatch::Entry {
    explicit Read(BatchedReads& all)
        : Entry(*all.loop, [this] { reads.batch.finish(reads.device, *this, {}); }), reads(all) {}
    void on_finished() override {
      for (const Request* each = this; each != nullptr; each = each->merged()) {
        CHECK(each->stage() == Stage::kIdle);
        if (--reads.running == 0) reads.loop->stop();
      }
    }

    BatchedReads& reads;
  };

  Read& submit(std::uint64_t block) {
    Read& read = all.emplace_back(*this);
    read.offset = block * (read.length = 4096);
    read.merge_key = 1;
    ++running;
    batch.submit(device, read);
    return read;
  }

  std::unique_ptr<io::Loop> loop = must(io::Loop::create());
  server::Device device{{}, DeviceProfile::flash(), *loop};
  server::DeviceBatch batch{*loop};
  std::deque<Read> all;
  int running = 0;
};

TEST_CASE("the reads of one turn reach an idle device together, without those withdrawn") {
  BatchedReads reads;
  for (const unsigned block : {2U, 0U, 1U}) reads.submit(block);
  CHECK(reads.batch.withdraw(reads.device, reads.submit(3)));
  --reads.running;
  CHECK(reads.device.is_idle());
  reads.loop->run();
  const ClassStats stats = reads.device.report().classes.at(0);
  CHECK(stats.dispatched == 3);
  CHECK(stats.merged == 2);
}

TEST_CASE("near its bound, the length of a queue counts the reads of this turn") {
  constexpr std::size_t kBound = 600;
  BatchedReads reads;
  const auto queued = [&] {
    return reads.batch.estimate(reads.device, {}, kBound, Duration::max()).queued_in_class;
  };
  while (queued() < kBound) reads.submit(2 * reads.all.size());
  CHECK(reads.device.report().classes.at(0).queued == kBound);
  reads.loop->run();
}

TEST_CASE("an account loses no count to loops that add at the same time") {
  server::RelaxedCounter queued;
  const auto add_and_take = [&] {
    for (int i = 0; i < 200'000; ++i) queued.add(i % 2 == 0 ? 3 : -2);
  };
  std::jthread other(add_and_take);
  add_and_take();
  other.join();
  CHECK(queued.get() == 200'000);
}

}  // namespace
}  // namespace nrs::test
