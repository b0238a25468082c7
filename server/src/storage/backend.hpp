#pragma once

#include <memory>
#include <optional>
#include <string>

#include "io/src/file.hpp"
#include "io/src/xroot/responses.hpp"

namespace nrs::server {

/// What it takes to find, list and read files, whether a directory or a Storage holds them. Paths
/// are those of a Target. Every call may block; any thread may call.
class Backend {
 public:
  struct Entry {
    std::string name;
    xroot::Stat stat{};
  };

  /// Gives the entries of a directory one by one, and then nothing.
  using Cursor = std::function<Result<std::optional<Entry>>()>;

  virtual ~Backend() = default;
  [[nodiscard]] virtual Result<io::File> open(const std::string& path) const = 0;
  [[nodiscard]] virtual Result<xroot::Stat> stat(const std::string& path) const = 0;
  [[nodiscard]] virtual Result<xroot::Stat> stat(const io::File& file) const = 0;
  [[nodiscard]] virtual Result<Cursor> list(const std::string& path, bool with_stats) const = 0;
};

}  // namespace nrs::server
