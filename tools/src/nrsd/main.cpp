#include "tools/src/nrsd/daemon.hpp"

int main(int argc, char** argv) {
  using namespace nrs::tools;
  return run_program("nrsd", "An xroot file server that schedules its disks, and its redirector.",
                     {serve_command(), redirect_command()}, argc, argv);
}
