#include "client/src/balancer.hpp"

#include <algorithm>
#include <map>
#include <set>

#include <fmt/core.h>

#include "tests/support/property.hpp"

namespace nrs::test {
namespace {

using client::Balancer;
using client::kPieceSize;
using client::Piece;
using client::ReadId;
using client::SourceId;

/// Sources that have all opened, each reading one piece at a time.
class Pool {
 public:
  explicit Pool(std::size_t sources) : balancer(sources, 1) {
    for (SourceId id = 0; id < sources; ++id) balancer.source_ready(id);
  }

  std::string submit(std::uint64_t pieces) {
    balancer.submit(next_read_++, Piece{{0, pieces * kPieceSize}});
    return start();
  }

  std::string succeed(SourceId source) {
    balancer.succeeded(under_way_.extract(source).mapped());
    return start();
  }

  std::string fail(SourceId source) {
    balancer.failed(under_way_.extract(source).mapped());
    return start();
  }

  Balancer balancer;

 private:
  /// Says what happens next: "a0" is source 0 reading piece 0, and "*" marks a theft.
  std::string start() {
    std::string events;
    while (const auto next = balancer.next()) {
      events += fmt::format("{:c}{}{} ", 'a' + next->source, next->piece[0].offset / kPieceSize,
                            next->stolen ? "*" : "");
      under_way_[next->source] = *next;
    }
    while (const auto outcome = balancer.next_outcome()) {
      events += outcome->succeeded ? "done " : "failed ";
    }
    return events.substr(0, events.size() - 1);
  }

  ReadId next_read_ = 0;
  std::map<SourceId, Balancer::Assignment> under_way_;
};

TEST_CASE("small reads alternate between the sources") {
  Pool pool(2);
  CHECK(pool.submit(1) == "a0");
  CHECK(pool.succeed(0) == "done");
  CHECK(pool.submit(1) == "b0");
  CHECK(pool.succeed(1) == "done");
  CHECK(pool.submit(1) == "a0");
}

TEST_CASE("a source that runs out of work steals from the end of the other's queue") {
  Pool pool(2);
  CHECK(pool.submit(6) == "b3 a0");
  CHECK(pool.succeed(1) == "b4");
  CHECK(pool.succeed(1) == "b5");
  CHECK(pool.succeed(1) == "b2*");
  CHECK(pool.succeed(1) == "b1*");
  CHECK(pool.succeed(1) == "");
  CHECK(pool.succeed(0) == "done");
}

TEST_CASE("the work of a failed source goes to the other, and a standby takes its place") {
  Pool pool(3);
  CHECK(pool.submit(4) == "b2 a0");
  CHECK(pool.fail(0) == "c3*");
  CHECK(pool.succeed(1) == "b0");
  CHECK(pool.succeed(1) == "b1");
  CHECK(pool.succeed(1) == "");
  CHECK(pool.succeed(2) == "done");
}

TEST_CASE("a read fails when the last source does, and so does every later one") {
  Pool pool(2);
  CHECK(pool.submit(2) == "b1 a0");
  CHECK(pool.fail(1) == "");
  CHECK(pool.fail(0) == "failed");
  CHECK(pool.submit(1) == "failed");
}

/// Plays random events to a balancer, and checks each of its decisions.
class Chaos {
 public:
  static constexpr std::size_t kSources = 4;
  static constexpr std::size_t kWindow = 3;

  void submit() {
    const std::uint64_t size = *between<std::uint64_t>(0, 9 * kPieceSize);
    missing_[next_read_] = size;
    balancer_.submit(next_read_++, Piece{{0, size}});
  }

  void open_one(bool succeeds) {
    if (opening_.empty()) return;
    const SourceId source = opening_.extract(*rc::gen::elementOf(opening_)).value();
    if (succeeds) {
      balancer_.source_ready(source);
    } else {
      failed_.insert(source);
      balancer_.source_failed(source);
    }
  }

  void answer_one(bool succeeds) {
    if (under_way_.empty()) return;
    std::swap(under_way_[*between<std::size_t>(0, under_way_.size() - 1)], under_way_.back());
    const Balancer::Assignment answered = under_way_.back();
    under_way_.pop_back();
    if (succeeds) {
      missing_.at(answered.read) -= client::size_of(answered.piece);
      balancer_.succeeded(answered);
    } else {
      failed_.insert(answered.source);
      balancer_.failed(answered);
    }
  }

  void check_decisions() {
    while (const auto next = balancer_.next()) {
      RC_ASSERT(!failed_.contains(next->source) && !opening_.contains(next->source));
      under_way_.push_back(*next);
      RC_ASSERT(count_under_way(&Balancer::Assignment::source, next->source) <= kWindow);
    }
    while (const auto outcome = balancer_.next_outcome()) {
      RC_ASSERT(count_under_way(&Balancer::Assignment::read, outcome->read) == 0U);
      RC_ASSERT(outcome->succeeded == (missing_.at(outcome->read) == 0));
      RC_ASSERT(outcome->succeeded || failed_.size() == kSources);
      missing_.erase(outcome->read);
    }
  }

  void finish() {
    while (!opening_.empty() || !under_way_.empty()) {
      open_one(true);
      answer_one(true);
      check_decisions();
    }
    RC_ASSERT(missing_.empty());
  }

 private:
  template <class Field>
  std::size_t count_under_way(Field Balancer::Assignment::* field, Field value) const {
    return static_cast<std::size_t>(std::ranges::count(under_way_, value, field));
  }

  Balancer balancer_{kSources, kWindow};
  std::set<SourceId> opening_{0, 1, 2, 3};
  std::set<SourceId> failed_;
  std::vector<Balancer::Assignment> under_way_;
  std::map<ReadId, std::uint64_t> missing_;
  ReadId next_read_ = 0;
};

TEST_CASE("every read ends once, with all its bytes unless every source has failed") {
  check_property([] {
    Chaos chaos;
    for (int steps = *rc::gen::inRange(1, 300); steps > 0; --steps) {
      switch (*between(0, 5)) {
        case 0: chaos.submit(); break;
        case 1: chaos.open_one(*between(0, 3) > 0); break;
        default: chaos.answer_one(*between(0, 19) > 0);
      }
      chaos.check_decisions();
    }
    chaos.finish();
  });
}

}  // namespace
}  // namespace nrs::test
