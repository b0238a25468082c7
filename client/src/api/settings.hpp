#pragma once

#include <span>
#include <string_view>

#include <nrs/client/client.hpp>

namespace nrs::client {

/// One of the Options by name, as a flag, a job file or a config file gives it.
struct NamedOption {
  std::string_view name;
  /// Empty for a switch, whose values are true and false, or 1 and 0.
  std::string_view value_name;
  std::string_view help;
  Result<> (*set)(Options& options, std::string_view value);
  bool is_about_reads = true;
};

std::span<const NamedOption> named_options();
Result<> set_option(Options& options, std::string_view name, std::string_view value);

/// Whether all are within their ranges.
Result<> check(const Options& options);

}  // namespace nrs::client
