#pragma once

#include <span>
#include <string_view>

#include <nrs/server/server.hpp>

#include "tools/src/program.hpp"

namespace nrs::tools {

/// One thing that an operator can set: the flag `--name`, and the key `name` in the config file.
struct Setting {
  std::string_view name;
  Parameter::Kind kind;
  std::string_view value_name;
  std::string_view help;
  Result<> (*apply)(server::Options& options, std::string_view value);
};

/// A key of a `[class.NAME]` table in the config file.
struct ClassSetting {
  std::string_view name;
  Result<> (*apply)(ClassConfig& entry, std::string_view value);
};

std::span<const Setting> serve_settings();
std::span<const ClassSetting> class_settings();

/// The entry of `name` in the list of classes, added if there is none.
Result<ClassConfig*> find_class(server::Options& options, std::string_view name);

}  // namespace nrs::tools
