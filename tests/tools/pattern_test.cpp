#include <map>
#include <set>

#include "tests/support/property.hpp"
#include "tests/support/results.hpp"
#include "tools/load/access_pattern.hpp"
#include "tools/load/job_file.hpp"
#include "tools/load/job_instances.hpp"

namespace nrs::test {
namespace {

struct Access {
  std::size_t file;
  std::uint64_t offset;
  std::uint32_t length;
  auto operator<=>(const Access&) const = default;
};

/// The first `count` reads of the last instance of a job, on files of `sizes`.
std::vector<Access> accesses(const std::vector<std::string>& flags,
                             const std::vector<std::uint64_t>& sizes, std::size_t count) {
  const load::Job job = must(load::read_workload(flags)).jobs.at(0);
  const load::JobInstance instance = must(load::instances_of(job, 0)).back();
  load::AccessPattern pattern = must(load::AccessPattern::create(instance, sizes));
  std::vector<Access> made;
  for (load::Block block; made.size() < count;) {
    const std::size_t file = pattern.next({&block, 1});
    made.push_back({file, block.offset, block.length});
  }
  return made;
}

template <class Key>
std::map<Key, double> shares_by(Key Access::* key, const std::vector<Access>& made) {
  std::map<Key, double> shares;
  for (const Access& access : made) shares[access.*key] += 1 / static_cast<double>(made.size());
  return shares;
}

TEST_CASE("a sequential instance reads its own region, and then again") {
  CHECK(accesses({"--bs=10", "--numjobs=3", "--offset=5", "--offset_increment=100", "--size=15"},
                 {1000}, 3) == std::vector<Access>{{0, 205, 10}, {0, 215, 10}, {0, 205, 10}});
  CHECK_THROWS_WITH(accesses({"--size=8k"}, {5000}, 1),
                    "load.0.0 has 5000 bytes, too few to read 8192 at offset 0");
}

TEST_CASE("files take turns, and a pass reads each once") {
  CHECK(accesses({"--bs=1", "--nrfiles=2"}, {1, 3}, 5) ==
        std::vector<Access>{{0, 0, 1}, {1, 0, 1}, {1, 1, 1}, {1, 2, 1}, {0, 0, 1}});
}

TEST_CASE("randread covers every block once in a pass") {
  check_property([] {
    const auto blocks = *between<std::size_t>(1, 300);
    const auto made = accesses({"--rw=randread", "--bs=3"}, {blocks * 3 + 2}, blocks);
    const std::set<Access> distinct(made.begin(), made.end());
    RC_ASSERT(distinct.size() == blocks);
    RC_ASSERT(distinct.rbegin()->offset == (blocks - 1) * 3);
    RC_ASSERT(blocks < 20 || !std::ranges::is_sorted(made));
  });
}

TEST_CASE("with several block sizes too, a pass covers every byte once") {
  check_property([] {
    const auto size = *between<std::uint64_t>(1, 300) * 4;
    std::vector<Access> made = accesses({"--rw=randread", "--bsrange=4-20"}, {size}, size / 4);
    std::uint64_t covered = 0;
    std::erase_if(made, [&](const Access& each) { return (covered += each.length) > size; });
    std::ranges::sort(made);
    std::uint64_t end = 0;
    for (const Access& each : made) RC_ASSERT(std::exchange(end, end + each.length) == each.offset);
    RC_ASSERT(end == size);
  });
}

TEST_CASE("the seed decides the order") {
  const auto with = [](const char* flag) {
    return accesses({"--rw=randread", flag}, {1 << 30}, 9);
  };
  CHECK(with("--randseed=1") == with("--randseed=1"));
  CHECK(with("--randseed=1") != with("--randseed=2"));
  CHECK(with("--numjobs=1") != with("--numjobs=2"));
}

TEST_CASE("block sizes follow bssplit and bsrange, and stay within the file") {
  const auto split =
      accesses({"--rw=randread", "--norandommap", "--bssplit=4k/70:64k/30"}, {1 << 20}, 10'000);
  CHECK(shares_by(&Access::length, split).at(4096) == doctest::Approx(0.7).epsilon(0.01));
  CHECK(std::ranges::all_of(split, [](const Access& a) { return a.offset + a.length <= 1 << 20; }));
  const auto range = shares_by(&Access::length, accesses({"--bsrange=1k-4k"}, {1 << 30}, 10'000));
  CHECK(range.size() == 4);
  CHECK(range.at(3072) == doctest::Approx(0.25).epsilon(0.01));
}

TEST_CASE("zipf makes the blocks hot by its law") {
  for (const double theta : {0.5, 1.2}) {
    const std::string flag = "--random_distribution=zipf:" + std::to_string(theta);
    std::multiset<double, std::greater<>> shares;
    for (const auto& [offset, share] :
         shares_by(&Access::offset, accesses({"--rw=randread", "--bs=1", flag}, {10}, 50'000))) {
      shares.insert(share);
    }
    double total = 0;
    for (int rank = 1; rank <= 10; ++rank) total += std::pow(rank, -theta);
    int rank = 0;
    for (const double share : shares) {
      CHECK(share == doctest::Approx(std::pow(++rank, -theta) / total).epsilon(0.005));
    }
    CHECK(rank == 10);
  }
}

TEST_CASE("a sequential job skips up to its gap after each run") {
  const std::vector<Access> made =
      accesses({"--filename=f", "--bs=4k", "--run=4", "--gap=1m"}, {1 << 30}, 400);
  for (std::size_t i = 1; i < made.size(); ++i) {
    CHECK(made[i].offset - made[i - 1].offset - 4096 <= (i % 4 == 0 ? 1 << 20 : 0));
  }
  CHECK(static_cast<double>(made.back().offset) == doctest::Approx(51 << 20).epsilon(0.2));
}

}  // namespace
}  // namespace nrs::test
