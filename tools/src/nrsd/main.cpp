#include <algorithm>

#include "tools/src/nrsd/daemon.hpp"

namespace {

// `nrsd --check` may stand before the command, or in the place of `serve`.
void put_command_first(std::vector<char*>& arguments) {
  static std::string serve = "serve";
  if (arguments.size() < 2 || std::string_view(arguments[1]) != "--check") return;
  const std::string_view next = arguments.size() > 2 ? arguments[2] : "";
  if (next == "serve" || next == "redirect") {
    std::swap(arguments[1], arguments[2]);
  } else {
    arguments.insert(arguments.begin() + 1, serve.data());
  }
}

}  // namespace

int main(int argc, char** argv) {
  using namespace nrs::tools;
  std::vector<char*> arguments(argv, argv + argc);
  put_command_first(arguments);
  return run_program("nrsd", "An xroot file server that schedules its disks, and its redirector.",
                     {serve_command(), redirect_command()}, static_cast<int>(arguments.size()),
                     arguments.data());
}
