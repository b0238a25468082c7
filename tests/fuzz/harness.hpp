#pragma once

#include <functional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace nrs::fuzz {

struct Harness {
  std::vector<std::string> seeds;
  /// A finding is a crash, an exception, a sanitizer's report or a hang.
  std::function<void(std::string_view input)> run;
};

inline void require(bool holds, const char* claim) {
  if (!holds) throw std::logic_error(claim);
}

// Each may keep files in the working directory.
Harness xroot_server();
Harness xroot_client();
Harness cms();
Harness http();
Harness webdav();
Harness digests();
Harness stored_checksum();
Harness third_party_copy();
Harness http_response();
Harness metalink();
Harness job_file();
Harness authdb();
Harness url();
Harness values();

}  // namespace nrs::fuzz
