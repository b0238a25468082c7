#pragma once

#include <string>

#include <nrs/client/client.hpp>

namespace nrs::tools {

struct CopyOptions {
  std::string url;
  /// A file, a directory to copy into, or "-" for standard output.
  std::string destination;
  bool force = false;
  bool quiet = false;
};

Result<> copy(const client::Client& client, const CopyOptions& options);

}  // namespace nrs::tools
