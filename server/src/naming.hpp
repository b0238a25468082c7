// Changes of names and modes, across the volumes. Each checks the caller's right.
#pragma once

#include "server/src/caller.hpp"
#include "server/src/context.hpp"

namespace nrs::server {

/// A mkdir, mv, rm, rmdir or chmod.
io::Task<Result<>> change_name(Context& context, const Caller& caller,
                               const xroot::RequestHeader& header, std::string_view payload);

}  // namespace nrs::server
