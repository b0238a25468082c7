#include "server/src/storage/listing.hpp"

#include "io/src/fail.hpp"
#include "server/src/target.hpp"

namespace nrs::server {

Result<bool> Listing::fill(const Backend::Cursor& cursor) {
  while (segment_.size() < kSegmentSize) {
    const auto entry = cursor();
    if (!entry) return fail(entry.error());
    if (!*entry) return false;
    // The protocol cannot carry a newline in a name: it would read as another entry.
    const auto& [name, stat] = **entry;
    if (name.empty() || name == "." || name == ".." ||
        name.find_first_of("\n/\0", 0, 3) != std::string::npos) {
      continue;
    }
    if (name == kOwnFolder.substr(1) || (drops_repeats_ && !seen_.insert(name).second)) {
      continue;
    }
    segment_ += with_stats_ ? fmt::format("{}\n{}\n", name, stat.encode()) : name + '\n';
  }
  return true;
}

std::string Listing::take_last_segment() {
  if (!segment_.empty()) segment_.back() = '\0';
  return take_segment();
}

}  // namespace nrs::server
