// The scheduler, told nothing, before drives that share no formula with it.

#include "tests/nrs/drives.hpp"

#include <doctest/doctest.h>
#include <fmt/core.h>

namespace nrs::test {
namespace {

constexpr std::uint32_t kSmall = 16 << 10;

/// Calls `check` for disks and arrays of 100 to 600 MB/s: 1 to 24 units, chunks of 64 KiB to 1 MiB,
/// seeks of 4 to 12 ms, and writes up to half as fast as reads.
void for_many_geometries(unsigned seed, const std::function<void(const Geometry&)>& check) {
  std::mt19937 random(seed);
  for (const unsigned most_units : {1U, 4U, 8U, 16U, 24U}) {
    Geometry geometry;
    geometry.units = most_units - static_cast<unsigned>(random() % (most_units / 2 + 1));
    geometry.chunk = std::uint64_t{64} << (10 + random() % 5);
    geometry.unit_bytes_per_second =
        std::min(200e6, 1e8 * static_cast<double>(2 + random() % 5) / geometry.units);
    geometry.seek = 1ms * (4 + random() % 9);
    geometry.write_factor = 1 + static_cast<double>(random() % 3) / 2;
    INFO(fmt::format("{} units of {:g} B/s, chunks of {}, seeks of {:g} s, writes {:g} times",
                     geometry.units, geometry.unit_bytes_per_second, geometry.chunk,
                     geometry.seek.count(), geometry.write_factor));
    check(geometry);
  }
}

double peak_of(const Geometry& geometry) { return geometry.units * geometry.unit_bytes_per_second; }

TEST_CASE("streams keep every unit transferring, and are served equally") {
  for_many_geometries(1, [](const Geometry& geometry) {
    Figures got = DriveTest(geometry, {{.count = 16, .depth = 128}}).run(12s).figures[0];
    CHECK(got.rate() > 0.85 * peak_of(geometry));
    CHECK(got.jain() > 0.9);
    got = DriveTest(geometry, {{.count = 8, .depth = 128, .direction = Direction::kWrite}})
              .run(4s)
              .figures[0];
    CHECK(got.rate() > 0.85 * peak_of(geometry) / geometry.write_factor);
  });
}

TEST_CASE("a disk that is only written to is not taken for an array") {
  for (const std::size_t depth : {16U, 32U, 64U, 128U}) {
    CAPTURE(depth);
    const Geometry disk;
    DriveTest test(disk, {{.count = 8, .depth = depth, .direction = Direction::kWrite}});
    CHECK(test.run(2s).figures[0].rate() > 0.88 * peak_of(disk));
    CHECK(test.scheduler.device().profile().parallelism <= 2);
  }
}

TEST_CASE("random reads lose nothing against a queue that holds them all") {
  for_many_geometries(2, [](const Geometry& geometry) {
    const Jobs jobs{.count = 64, .length = kSmall, .is_random = true};
    CHECK(DriveTest(geometry, {jobs}).run(3s).figures[0].rate() >
          0.95 * DriveTest(geometry, {jobs}, std::nullopt).run(3s).figures[0].rate());
  });
}

TEST_CASE("a light reader meets its deadline among streams") {
  for_many_geometries(3, [](const Geometry& geometry) {
    DriveTest test(
        geometry,
        {{.length = kSmall, .is_random = true, .service_limit = 100ms, .think_time = 20ms},
         {.count = 16, .depth = 64}});
    test.run();
    CHECK(test.figures[0].p99() < 120ms);
    CHECK(test.figures[1].rate() > 0.5 * peak_of(geometry));
  });
}

TEST_CASE("readers and writers get their shares of the drives' own time") {
  for_many_geometries(4, [](const Geometry& geometry) {
    DriveTest test(geometry,
                   {{.count = 8, .depth = 64},
                    {.count = 8, .depth = 64, .direction = Direction::kWrite, .class_id = 1}},
                   PolicyConfig{.name = "timeslice", .classes = {{"a", 70}, {"b", 30}}});
    const auto [reading, writing] = test.run().busy;
    CHECK(std::abs(reading / (reading + writing) - 0.7) < 0.03);
  });
}

TEST_CASE("tenants get the same, whatever their numbers of jobs, and the drives stay fast") {
  for_many_geometries(5, [](const Geometry& geometry) {
    DriveTest test(geometry, {{.count = 1, .depth = 128, .tenant = 1},
                              {.count = 6, .depth = 128, .tenant = 2},
                              {.count = 20, .depth = 128, .tenant = 3}});
    const std::vector<Figures>& got = test.run().figures;
    const double all = got[0].rate() + got[1].rate() + got[2].rate();
    CHECK(all > 0.8 * peak_of(geometry));
    for (const Figures& each : got) CHECK(std::abs(each.rate() / all - 1.0 / 3) < 0.03);
  });
}

TEST_CASE("a tenant that reads and one that writes get the same part of the drives' own time") {
  for_many_geometries(6, [](const Geometry& geometry) {
    DriveTest test(geometry,
                   {{.count = 2, .depth = 128, .tenant = 1},
                    {.count = 12, .depth = 64, .direction = Direction::kWrite, .tenant = 2}});
    const auto [reading, writing] = test.run().busy;
    CHECK(std::abs(reading / (reading + writing) - 0.5) < 0.04);
  });
}

TEST_CASE("a light tenant is served promptly with no deadline") {
  for_many_geometries(7, [](const Geometry& geometry) {
    DriveTest test(geometry,
                   {{.length = kSmall, .is_random = true, .think_time = 20ms, .tenant = 1},
                    {.count = 16, .depth = 64, .tenant = 2},
                    {.count = 4, .depth = 64, .tenant = 3}});
    test.run();
    CHECK(test.figures[0].p99() < 150ms);
    CHECK(test.figures[1].rate() + test.figures[2].rate() > 0.5 * peak_of(geometry));
  });
}

TEST_CASE("a tenant with one random read at a time gets its part of a disk beside streams") {
  const Geometry disk;
  const Jobs seeks{.length = kSmall, .is_random = true, .tenant = 1};
  const std::vector<Figures> got =
      DriveTest(disk, {seeks, {.count = 8, .depth = 64, .tenant = 2}}).run().figures;
  CHECK(got[0].rate() > 0.35 * DriveTest(disk, {seeks}).run(2s).figures[0].rate());
  CHECK(got[1].rate() > 0.35 * peak_of(disk));
}

TEST_CASE("a tenant that streams and one that seeks each keep about half of their speed") {
  for_many_geometries(8, [](const Geometry& geometry) {
    const Jobs stream{.depth = 256, .tenant = 1};
    const Jobs seeks{.count = 64, .length = kSmall, .is_random = true, .tenant = 2};
    const std::vector<Figures> got = DriveTest(geometry, {stream, seeks}).run().figures;
    CHECK(got[0].rate() > 0.45 * peak_of(geometry));
    CHECK(got[1].rate() > 0.35 * DriveTest(geometry, {seeks}).run(2s).figures[0].rate());
  });
}

TEST_CASE("flash is kept busy, and its slow writes are found out") {
  const Geometry flash{8, 64 << 10, 80e6, 50us, /*is_flash=*/true, /*write_factor=*/4};
  DriveTest test(flash, {{.count = 4, .depth = 16},
                         {.count = 4, .depth = 16, .direction = Direction::kWrite}});
  const auto [reading, writing] = test.run(2s).busy;
  CHECK(reading + writing > 0.95);
  const DeviceProfile& learned = test.scheduler.device().profile();
  CHECK(learned.bytes_per_second / learned.write_bytes_per_second ==
        doctest::Approx(4).epsilon(0.25));
}

TEST_CASE("reads that never return do not stop the others") {
  const Geometry disk;
  DriveTest test(disk, {{.count = 4, .depth = 64}, {.count = 8, .hangs = true}});
  CHECK(test.run(4s).figures[0].rate() > 0.85 * peak_of(disk));
  CHECK(test.scheduler.device().stalled() == 8);
}

}  // namespace
}  // namespace nrs::test
