#pragma once

#include <functional>
#include <string>

#include <nrs/io/result.hpp>

namespace nrs::bench {

/// Makes a private directory in `parent`, and runs `work` in a child process that has it as its
/// working directory. The directory is removed however the child ends, and a signal that would end
/// this process ends the child first. The process must have no other threads.
Result<std::string> run_in_scratch_directory(const std::string& parent,
                                             const std::function<Result<std::string>()>& work);

}  // namespace nrs::bench
