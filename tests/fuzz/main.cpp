// fuzz HARNESS CORPUS [LIBFUZZER-FLAG...]; run.sh starts it.
#include <net/if.h>

#include <cstdint>
#include <fstream>
#include <map>

#include <fmt/core.h>
#include <spdlog/spdlog.h>

#include "tests/fuzz/harness.hpp"

namespace {

// Never destroyed: at exit, the libraries that its threads use have gone first.
const nrs::fuzz::Harness* chosen = nullptr;

// An input can name any host, in a redirect for example.
bool has_only_loopback() {
  struct if_nameindex* const all = if_nameindex();
  bool is_alone = true;
  for (const auto* each = all; each->if_name != nullptr; ++each) {
    if (each->if_name[0] == 'e' || each->if_name[0] == 'w') is_alone = false;
  }
  if_freenameindex(all);
  return is_alone;
}

}  // namespace

// NOLINTBEGIN(readability-identifier-naming): libFuzzer's names
extern "C" int LLVMFuzzerInitialize(int* argc, char*** argv) {
  namespace fuzz = nrs::fuzz;
  const std::map<std::string_view, fuzz::Harness (*)()> harnesses{
      {"xroot_server", fuzz::xroot_server},
      {"xroot_client", fuzz::xroot_client},
      {"cms", fuzz::cms},
      {"http", fuzz::http},
      {"webdav", fuzz::webdav},
      {"digests", fuzz::digests},
      {"stored_checksum", fuzz::stored_checksum},
      {"third_party_copy", fuzz::third_party_copy},
      {"http_response", fuzz::http_response},
      {"metalink", fuzz::metalink},
      {"job_file", fuzz::job_file},
      {"authdb", fuzz::authdb},
      {"url", fuzz::url},
      {"values", fuzz::values}};
  char** arguments = *argv;
  fuzz::require(*argc > 2 && has_only_loopback(), "use tests/fuzz/run.sh");
  spdlog::set_level(spdlog::level::off);
  chosen = new fuzz::Harness(harnesses.at(arguments[1])());
  for (std::size_t i = 0; i < chosen->seeds.size(); ++i) {
    std::ofstream(fmt::format("{}/seed-{}", arguments[2], i)) << chosen->seeds[i];
  }
  arguments[1] = arguments[0];
  ++*argv;
  --*argc;
  return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  chosen->run({reinterpret_cast<const char*>(data), size});
  return 0;
}
// NOLINTEND(readability-identifier-naming)
