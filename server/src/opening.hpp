#pragma once

#include "server/src/caller.hpp"
#include "server/src/context.hpp"

namespace nrs::server {

struct Opened {
  std::shared_ptr<OpenFile> file;
  xroot::Stat about;
};

/// Opens a file on whichever volume has it, or should. The caller's right to do so has been
/// checked. With `may_fetch`, a missing one is staged or copied; if that takes a while, this fails
/// with xroot::kComeBack.
io::Task<Result<Opened>> open_file(Context& context, const Caller& caller, const Target& target,
                                   xroot::OpenOptions options, bool may_fetch);

/// Without the right to replace a file, a client may still make one that is new.
Failure explain_no_replacing(const Error& error, bool may_replace, const Target& target);

/// Who pays for fetching `target`. The server must have a directory.
io::Task<Result<Service>> service_of(Context& context, const Caller& caller, const Target& target);

}  // namespace nrs::server
