#include "client/src/logic/split.hpp"

#include <fmt/core.h>

#include "tests/support/property.hpp"
#include "tests/support/sizes.hpp"

namespace nrs::test {
namespace {

using client::Extent;
using client::Piece;

struct Halves {
  std::vector<Piece> a;
  std::vector<Piece> b;
};

Halves halve(const Piece& request) {
  auto shares = client::split(request, 2, [turn = 0U]() mutable { return turn++ % 2; });
  return {shares.at(0), shares.at(1)};
}

/// A queue in the paper's notation, in KiB, with a bar between pieces.
std::string show(const std::vector<Piece>& queue) {
  std::string text;
  for (const Piece& piece : queue) {
    if (!text.empty()) text += " |";
    for (const Extent& each : piece) {
      text += fmt::format(" {}@{}", each.length / kKiB, each.offset / kKiB);
    }
  }
  return text.substr(1);
}

TEST_CASE("the paper's first example: 1024 KiB at offset 0") {
  const auto [a, b] = halve(Piece{{0, 1024 * kKiB}});
  CHECK(show(a) == "256@0 | 256@256");
  CHECK(show(b) == "256@512 | 256@768");
}

TEST_CASE("the paper's second example: a vector read") {
  const auto [a, b] = halve(Piece{{0, 192 * kKiB, 0},
                                  {256 * kKiB, 128 * kKiB, 1},
                                  {512 * kKiB, 128 * kKiB, 2},
                                  {768 * kKiB, 192 * kKiB, 3}});
  CHECK(show(a) == "192@0 64@256 | 64@320 64@512");
  CHECK(show(b) == "64@576 192@768");
}

TEST_CASE("each of three sources gets one run, as long as its turns make it") {
  const std::vector<std::size_t> turns{2, 1, 2, 0, 2, 1};
  const auto shares = client::split(Piece{{0, 1500 * kKiB}}, 3,
                                    [&, next = 0U]() mutable { return turns.at(next++); });
  CHECK(show(shares.at(0)) == "256@0");
  CHECK(show(shares.at(1)) == "220@256 | 256@476");
  CHECK(show(shares.at(2)) == "256@732 | 256@988 | 256@1244");
}

TEST_CASE("a piece holds no more extents than a vector read may") {
  const auto [a, b] = halve(Piece(2500, {0, 1}));
  REQUIRE(a.size() == 2);
  CHECK(a[0].size() == 1024);
  CHECK(a[1].size() == 452);
  CHECK(b.at(0).size() == 1024);
}

TEST_CASE("the halves are the request, in order, and differ by a piece at most") {
  check_property([] {
    Piece request;
    for (std::size_t i = *between<std::size_t>(0, 9); i > 0; --i) {
      request.push_back({*between<std::uint64_t>(0, 1ULL << 40U),
                         *between<std::uint64_t>(1, 900 * kKiB), request.size()});
    }
    const Halves halves = halve(request);

    Piece rejoined;
    const auto rejoin = [&](const std::vector<Piece>& half) {
      std::uint64_t size = 0;
      for (const Piece& piece : half) {
        RC_ASSERT(client::size_of(piece) <= client::kPieceSize);
        size += client::size_of(piece);
        for (const Extent& each : piece) {
          if (rejoined.size() == each.range) rejoined.push_back({each.offset, 0, each.range});
          RC_ASSERT(rejoined.back().offset + rejoined.back().length == each.offset);
          rejoined.back().length += each.length;
        }
      }
      return size;
    };
    const std::uint64_t size_a = rejoin(halves.a);
    const std::uint64_t size_b = rejoin(halves.b);
    RC_ASSERT(rejoined == request);
    RC_ASSERT(size_a - size_b <= client::kPieceSize);
  });
}

}  // namespace
}  // namespace nrs::test
