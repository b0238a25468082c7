#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include <nrs/io/result.hpp>
#include <nrs/policy.hpp>

#include "server/src/target.hpp"

namespace nrs::server {

/// How the scheduler treats the reads of one open file.
struct Service {
  std::uint16_t class_id = 0;
  Duration limit{};
};

/// Reads `nrs.class` and `nrs.deadline` from a target.
class Classifier {
 public:
  explicit Classifier(const std::vector<ClassConfig>& classes);

  /// `config` with a class named "default", for the requests that name none. Unless it is listed,
  /// it gets the smallest share that is.
  static PolicyConfig with_default_class(PolicyConfig config);

  [[nodiscard]] Result<Service> classify(const Target& target) const;

 private:
  std::vector<std::string> names_;
};

}  // namespace nrs::server
