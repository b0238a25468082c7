#include <algorithm>

#include "tools/nrsd/daemon.hpp"

namespace {

// `nrsd --check` may stand before the command, and without one it stands for `serve`.
void put_command_first(std::vector<char*>& arguments) {
  static std::string serve = "serve";
  const auto is_command = [](std::string_view word) {
    return word == "serve" || word == "redirect";
  };
  const auto check =
      std::ranges::find(arguments, "--check", [](std::string_view word) { return word; });
  if (check == arguments.end() || is_command(arguments[1])) return;
  if (check == arguments.begin() + 1 && arguments.size() > 2 && is_command(arguments[2])) {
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
