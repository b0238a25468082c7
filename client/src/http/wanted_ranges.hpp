#pragma once

#include <functional>
#include <map>
#include <memory>

#include <nrs/client/client.hpp>

namespace nrs::client {

/// One call of HttpFile::read().
struct HttpRead {
  /// It fails with std::errc::operation_canceled if the read was abandoned, and then not sent.
  std::function<void(const Result<>&)> done;
  /// Reads of one group may share a request. The lowest group is served first.
  std::uint64_t group = 0;
  /// Its memory is no longer written to.
  bool is_abandoned = false;
  std::size_t unfilled_ranges = 0;
};

/// The parts of a file that reads still wait for. They may overlap.
class WantedRanges {
 public:
  using Reads = std::vector<std::shared_ptr<HttpRead>>;

  struct Limits {
    std::size_t ranges = 1;
    /// A request has one range from this size on.
    std::uint64_t single_range_size = 0;
    std::uint64_t size = 0;
    /// Parts that are no further apart become one range.
    std::uint64_t gap = 0;
  };

  /// What to ask a server for, as in `0-9,20-29`.
  struct Selection {
    std::string text;
    std::size_t ranges = 0;
    std::uint64_t size = 0;
  };

  void add(const std::shared_ptr<HttpRead>& read, const Range& range);
  /// Moves the first parts to `into`, as many as fit one request, and at least one.
  Selection take(const Limits& limits, WantedRanges& into);
  void take_all(WantedRanges& into) { into.parts_.merge(parts_); }
  void take_by_group(std::map<std::uint64_t, WantedRanges>& into);

  /// Fills the parts that go on within `bytes`, and adds the reads that are then whole to `filled`.
  /// Returns how far into `bytes` it has used any.
  std::size_t fill(std::uint64_t offset, std::string_view bytes, Reads& filled);
  /// Forgets the parts of abandoned reads, and adds those that have no others to `forgotten`.
  void forget_abandoned(Reads& forgotten);
  /// Forgets all parts, and adds their reads to `reads`, once for each part.
  void clear(Reads& reads);

  [[nodiscard]] bool empty() const { return parts_.empty(); }
  [[nodiscard]] bool has_any_from(std::uint64_t offset) const {
    return !parts_.empty() && parts_.rbegin()->first >= offset;
  }

 private:
  struct Part {
    std::shared_ptr<HttpRead> read;
    std::span<std::byte> into;
  };

  std::multimap<std::uint64_t, Part> parts_;  // by the offset of the next byte that each needs
};

}  // namespace nrs::client
