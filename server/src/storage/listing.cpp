#include "server/src/storage/listing.hpp"

#include <algorithm>

#include "io/src/fail.hpp"
#include "server/src/target.hpp"

namespace nrs::server {

Result<bool> Listing::fill(const Backend::Cursor& cursor) {
  while (segment_.size() < kSegmentSize) {
    const auto entry = cursor();
    if (!entry) return fail(entry.error());
    if (!*entry) return false;
    auto [name, stat] = **entry;
    if (name.empty() || name == "." || name == ".." ||
        name.find_first_of("/\0", 0, 2) != std::string::npos) {
      continue;
    }
    // A newline would read as another entry, and without the entry a copy would seem complete. No
    // path can have a '?', so whoever asks for this name is refused.
    if (name.find('\n') != std::string::npos) {
      std::ranges::replace(name, '\n', '?');
      stat.flags = xroot::Stat::kOther;
    }
    if (name == kOwnFolder.substr(1) || (drops_repeats_ && !seen_.insert(name).second)) {
      continue;
    }
    segment_ += with_stats_ ? fmt::format("{}\n{}", name, stat.encode()) : name;
    // A stock client finds it only after the long form of a stat.
    if (checksum_of && stat.ownership) segment_ += fmt::format(" [ {} ]", checksum_of(stat));
    segment_ += '\n';
  }
  return true;
}

std::string Listing::take_last_segment() {
  if (!segment_.empty()) segment_.back() = '\0';
  return take_segment();
}

}  // namespace nrs::server
