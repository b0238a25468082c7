#pragma once

#include <set>

#include "server/src/storage/backend.hpp"

namespace nrs::server {

/// The reply to a dirlist request, made a segment at a time from the cursors of one or more
/// volumes.
class Listing {
 public:
  static constexpr std::size_t kSegmentSize = 64 << 10;

  Listing(bool with_stats, bool has_several_cursors)
      : with_stats_(with_stats),
        drops_repeats_(has_several_cursors),
        segment_(with_stats ? xroot::kStatListingStart : "") {}

  /// Adds entries until the segment is full. Returns whether the cursor has more. It may block.
  Result<bool> fill(const Backend::Cursor& cursor);
  std::string take_segment() { return std::exchange(segment_, {}); }
  std::string take_last_segment();

  /// If set, it gives the TYPE:VALUE that follows each stat.
  std::function<std::string(const xroot::Stat&)> checksum_of;

 private:
  bool with_stats_;
  bool drops_repeats_;
  std::set<std::string> seen_;
  std::string segment_;
};

}  // namespace nrs::server
