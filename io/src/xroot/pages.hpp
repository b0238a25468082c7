// Page reads and page writes. A CRC32C goes before the data of each 4 KiB page of the file, or of
// the part of one that the range covers.
#pragma once

#include <optional>
#include <span>
#include <vector>

#include "io/src/xroot/requests.hpp"

namespace nrs::xroot {

constexpr std::size_t kPageSize = 4096;
constexpr std::size_t kCrcSize = 4;

struct Page {
  std::uint64_t offset = 0;
  std::size_t length = 0;

  auto operator<=>(const Page&) const = default;
};

/// Of `length` bytes at `offset`, with their CRCs.
std::size_t paged_size(std::uint64_t offset, std::size_t length);
/// The reverse, if that size is possible.
std::optional<std::size_t> unpaged_size(std::uint64_t offset, std::size_t paged);
/// `out` has room for paged_size().
void add_crcs(std::uint64_t offset, std::string_view data, char* out);

/// Takes the CRCs out of a range as it arrives, and checks them.
class PageDecoder {
 public:
  PageDecoder() = default;
  PageDecoder(std::uint64_t offset, std::size_t length) : offset_(offset), end_(offset + length) {}

  /// How much has yet to arrive, and where in the file the next data belongs.
  [[nodiscard]] std::size_t left() const;
  [[nodiscard]] std::uint64_t offset() const { return offset_; }

  /// Moves the data in `arrived`, which is at most left(), to its start. Gives the size of that.
  std::size_t strip(std::span<char> arrived);
  /// Like strip(), but neither looks at the bytes nor moves them.
  std::size_t skip(std::size_t count);
  [[nodiscard]] const std::vector<Page>& bad_pages() const { return bad_; }

 private:
  std::size_t advance(char* arrived, std::size_t count);

  std::uint64_t offset_ = 0;
  std::uint64_t end_ = 0;
  std::array<char, kCrcSize> stated_{};
  std::size_t stated_size_ = 0;
  std::size_t page_size_ = 0;  // so far
  std::uint32_t crc_ = 0;
  std::vector<Page> bad_;
};

/// The body of a kStatus, which answers either request. Its data follows outside the frame.
struct PageStatus {
  static constexpr std::size_t kSize = 24;

  StreamId stream = 0;
  RequestCode request{};
  bool is_last = true;
  std::uint32_t data_size = 0;
  std::int64_t offset = 0;

  /// Nothing if it fails its own CRC.
  static std::optional<PageStatus> decode(const char* bytes);
  [[nodiscard]] std::array<char, kSize> encode() const;
};

/// The data of the reply to a page write: those that the client must send again.
std::string encode_bad_pages(std::span<const Page> pages);

}  // namespace nrs::xroot
