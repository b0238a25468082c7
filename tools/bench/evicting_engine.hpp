#pragma once

#include "tools/load/io_engine.hpp"

namespace nrs::bench {

/// Wraps the engine of a job that reads the file at `path` over and over, so that each pass comes
/// from the device. As the job enters a quarter of the file, the opposite quarter is dropped from
/// the page cache. That is far from both its own reads and the read-ahead.
std::unique_ptr<load::IoEngine> make_evicting_engine(std::unique_ptr<load::IoEngine> engine,
                                                     const std::string& path,
                                                     io::BlockingPool& blocking);

/// Drops a part of a file from the page cache, or all of it. It blocks.
void evict(const std::string& path, std::uint64_t offset = 0, std::uint64_t length = 0);

}  // namespace nrs::bench
