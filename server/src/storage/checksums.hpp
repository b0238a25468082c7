#pragma once

#include "io/src/task.hpp"
#include "server/src/disk/io_resources.hpp"
#include "server/src/storage/volume.hpp"

namespace nrs::server {

/// The one that a request asks for, or the default.
std::string checksum_type(const RequestTarget& target);

/// Unless the sum is stored, it reads the file through its device's scheduler, like any sequential
/// reader. It gives up when `is_wanted` no longer holds.
io::Task<Result<std::string>> checksum_of(IoResources& resources, Volume& volume,
                                          std::shared_ptr<ScheduledFile> file, std::string type,
                                          std::function<bool()> is_wanted);

}  // namespace nrs::server
