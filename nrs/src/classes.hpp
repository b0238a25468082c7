#pragma once

#include <vector>

#include <nrs/policy.hpp>

namespace nrs {

constexpr std::size_t kMaxClasses = 64;

/// The classes of `config`, of which there is at least one. Throws std::invalid_argument.
std::vector<ClassConfig> classes_of(const PolicyConfig& config);

}  // namespace nrs
