#pragma once

#include <string>
#include <vector>

#include "tools/common/program.hpp"

namespace nrs::tools {

struct CtlArguments {
  std::vector<std::string> words;
  std::string at;
  bool json = false;
};

Command ctl_command(CtlArguments& given);

}  // namespace nrs::tools
