#pragma once

#include <string>
#include <vector>

#include <nrs/io/result.hpp>
#include <nrs/request.hpp>

namespace nrs::load {

struct Block {
  std::uint64_t offset = 0;
  std::uint32_t length = 0;
};

/// The requests of a server's trace or of fio's iolog, which `read_iolog` replays.
struct IoLog {
  struct Entry {
    Duration at{};  ///< since the first
    Direction direction{};
    std::size_t file = 0;
    std::vector<Block> blocks{};
    bool is_sync = false;
  };

  struct File {
    std::string path;
    bool is_read_first = false;
    bool is_written = false;
  };

  /// An error names the line.
  static Result<IoLog> read(const std::string& path);

  std::vector<File> files;
  bool has_gaps = false;
  /// Its paths are then as the job named them, and not those of a server.
  bool is_from_fio = false;
  std::vector<Entry> entries;  ///< in the order of time; there is at least one
};

}  // namespace nrs::load
