#pragma once

#include <cstdint>

namespace nrs::test {

constexpr std::uint64_t kKiB = 1 << 10;
constexpr std::uint64_t kMiB = 1 << 20;

}  // namespace nrs::test
