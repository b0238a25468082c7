#pragma once

#include <XrdOss/XrdOssWrapper.hh>

#include "server/src/plugin/blocking_io.hpp"

namespace nrs::server {

/// XRootD's storage, with every read, write and sync of `beneath` scheduled by `io`. It lasts as
/// long as the process.
XrdOss* wrap_storage(XrdOss& beneath, BlockingIo& io);

}  // namespace nrs::server
