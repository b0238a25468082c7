#pragma once

#include <chrono>
#include <functional>
#include <stop_token>
#include <string>
#include <vector>

#include <nrs/io/result.hpp>

namespace nrs::io {

struct ProcessResult {
  /// 128 and more stand for signals, as in a shell.
  int code = 0;
  /// The end of what it has printed.
  std::string output;
};

/// Holds back a program that runs ahead of something else.
struct ProcessThrottle {
  /// Asked about every 10 ms.
  std::function<bool()> is_needed{};
  /// Runs while the program is stopped. That time does not count towards its timeout.
  std::function<void()> meanwhile{};
};

/// Whether `program` is an executable file, by its path or on the PATH.
bool can_run(const std::string& program);

/// Runs a program, with no shell and no input, and waits for it. Whatever is left of its process
/// group is then killed; so is all of it at the `timeout` or the `stop`, which are failures.
Result<ProcessResult> run_process(const std::vector<std::string>& arguments,
                                  std::chrono::nanoseconds timeout, const std::stop_token& stop,
                                  const ProcessThrottle& pause = {});

}  // namespace nrs::io
