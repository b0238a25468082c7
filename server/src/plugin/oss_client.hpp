#pragma once

#include <XrdOuc/XrdOucEnv.hh>

#include "server/src/plugin/blocking_io.hpp"

namespace nrs::server {

/// Who is opening `path`, by XRootD's own authentication, and what the open asks for. `trace_id` is
/// XRootD's name for the connection: LOGIN.PID:FD@HOST.
BlockingIo::Open describe_open(const char* trace_id, const char* path, XrdOucEnv& env);

}  // namespace nrs::server
