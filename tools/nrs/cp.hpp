// nrs cp and nrs cat: the checks of their arguments, the progress bar and the summary.
#pragma once

#include "client/src/copy/copy.hpp"

namespace nrs::tools {

struct CpArguments : client::CopyRequest {
  bool quiet = false;
  bool json = false;
};

/// The last of the sources is the destination.
Result<> run_cp(const client::Client& client, CpArguments given);
Result<> run_cat(const client::Client& client, const std::vector<std::string>& sources);

}  // namespace nrs::tools
