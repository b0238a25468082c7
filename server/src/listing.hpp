#pragma once

#include <dirent.h>

#include <memory>
#include <string>

#include "server/src/export.hpp"

namespace nrs::server {

/// The reply to a dirlist request, made a segment at a time. Every call may block.
class Listing {
 public:
  static constexpr std::size_t kSegmentSize = 64 << 10;

  static Result<Listing> open(const Export& served, const std::string& path, bool with_stats);

  /// Whole entries, up to a little over kSegmentSize.
  Result<std::string> next_segment();
  [[nodiscard]] bool finished() const { return directory_ == nullptr; }

 private:
  Listing(const Export& served, std::string path, bool with_stats, DIR* directory);
  void append_entry(const char* name);

  const Export* served_;
  std::string path_;
  bool with_stats_;
  std::unique_ptr<DIR, int (*)(DIR*)> directory_;
  std::string segment_;
};

}  // namespace nrs::server
