#include "server/src/classifier.hpp"

#include <algorithm>

#include <fmt/format.h>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::server {
namespace {

constexpr std::string_view kDefaultClass = "default";

}  // namespace

Classifier::Classifier(const std::vector<ClassConfig>& classes) {
  for (const ClassConfig& each : classes) names_.push_back(each.name);
}

PolicyConfig Classifier::with_default_class(PolicyConfig config) {
  std::vector<ClassConfig>& classes = config.classes;
  if (std::ranges::find(classes, kDefaultClass, &ClassConfig::name) == classes.end()) {
    const auto smallest = std::ranges::min_element(classes, {}, &ClassConfig::share);
    classes.push_back({std::string(kDefaultClass), classes.empty() ? 1 : smallest->share});
  }
  return config;
}

Result<Service> Classifier::classify(const Target& target) const {
  Service service;
  // A server without classes takes any name, so that one URL works across a mixed pool.
  if (names_.size() > 1) {
    const std::string_view name = target.parameter("nrs.class").value_or(kDefaultClass);
    const auto found = std::ranges::find(names_, name);
    if (found == names_.end()) {
      return fail(std::errc::invalid_argument, "nrs.class: unknown class '{}'; the classes are {}",
                  name, fmt::join(names_, ", "));
    }
    service.class_id = static_cast<std::uint16_t>(found - names_.begin());
  }
  if (const auto text = target.parameter("nrs.deadline")) {
    const auto limit = io::parse_duration(*text);
    if (!limit) return fail_in("nrs.deadline", limit.error());
    service.limit = *limit;
  }
  return service;
}

}  // namespace nrs::server
