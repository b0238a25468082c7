#include "nrs/src/classes.hpp"

#include <set>
#include <stdexcept>

#include <fmt/core.h>

namespace nrs {

std::vector<ClassConfig> classes_of(const PolicyConfig& config) {
  constexpr std::uint32_t kMaxShare = 1'000'000;
  if (config.classes.empty()) return {{"default"}};
  if (config.classes.size() > kMaxClasses) {
    throw std::invalid_argument(fmt::format("there can be {} classes at most", kMaxClasses));
  }
  std::set<std::string> names;
  for (const ClassConfig& each : config.classes) {
    const auto refuse = [&](std::string_view why) {
      throw std::invalid_argument(fmt::format("class '{}' {}", each.name, why));
    };
    if (!names.insert(each.name).second) refuse("is listed twice");
    if (each.share == 0 || each.share > kMaxShare) refuse("needs a share from 1 to 1000000");
  }
  return config.classes;
}

}  // namespace nrs
