#include "io/src/xroot/pages.hpp"

#include <algorithm>
#include <cstring>
#include <utility>

#include "io/src/checksum.hpp"

namespace nrs::xroot {
namespace {

constexpr unsigned kFirstRequestCode = 3000;

std::size_t room_in_page(std::uint64_t offset) { return kPageSize - offset % kPageSize; }

}  // namespace

std::size_t paged_size(std::uint64_t offset, std::size_t length) {
  if (length == 0) return 0;
  return length + kCrcSize * ((offset % kPageSize + length + kPageSize - 1) / kPageSize);
}

std::optional<std::size_t> unpaged_size(std::uint64_t offset, std::size_t paged) {
  constexpr std::size_t kUnit = kPageSize + kCrcSize;
  const std::size_t crcs = kCrcSize * ((offset % kPageSize + paged + kUnit - 1) / kUnit);
  if (paged <= crcs || paged_size(offset, paged - crcs) != paged) return std::nullopt;
  return paged - crcs;
}

void add_crcs(std::uint64_t offset, std::string_view data, char* out) {
  while (!data.empty()) {
    const std::string_view page = data.substr(0, room_in_page(offset));
    out = std::ranges::copy(pack(io::crc32c(page)), out).out;
    out = std::ranges::copy(page, out).out;
    data.remove_prefix(page.size());
    offset += page.size();
  }
}

std::size_t PageDecoder::left() const { return paged_size(offset_, end_ - offset_) - stated_size_; }

std::size_t PageDecoder::strip(std::span<char> arrived) {
  return advance(arrived.data(), arrived.size());
}

std::size_t PageDecoder::skip(std::size_t count) { return advance(nullptr, count); }

std::size_t PageDecoder::advance(char* arrived, std::size_t count) {
  std::size_t kept = 0;
  for (std::size_t at = 0; at < count;) {
    if (stated_size_ < kCrcSize) {
      stated_[stated_size_++] = arrived != nullptr ? arrived[at] : '\0';
      ++at;
      continue;
    }
    const std::size_t missing = std::min(room_in_page(offset_), end_ - offset_);
    const std::size_t size = std::min(missing, count - at);
    if (arrived != nullptr) {
      crc_ = io::crc32c({arrived + at, size}, crc_);
      std::memmove(arrived + kept, arrived + at, size);
    }
    at += size;
    kept += size;
    offset_ += size;
    page_size_ += size;
    if (size < missing) break;
    if (arrived != nullptr && crc_ != load<std::uint32_t>(stated_.data())) {
      bad_.push_back({offset_ - page_size_, page_size_});
    }
    stated_size_ = page_size_ = crc_ = 0;
  }
  return kept;
}

std::optional<PageStatus> PageStatus::decode(const char* bytes) {
  if (load<std::uint32_t>(bytes) != io::crc32c({bytes + kCrcSize, kSize - kCrcSize})) {
    return std::nullopt;
  }
  return PageStatus{load<StreamId>(bytes + 4),
                    static_cast<RequestCode>(kFirstRequestCode + load<std::uint8_t>(bytes + 6)),
                    bytes[7] == 0, load<std::uint32_t>(bytes + 12), load<std::int64_t>(bytes + 16)};
}

std::array<char, PageStatus::kSize> PageStatus::encode() const {
  const auto code = static_cast<std::uint8_t>(static_cast<unsigned>(request) - kFirstRequestCode);
  const auto fields = pack(stream, code, std::uint8_t{!is_last}, Padding<4>{}, data_size, offset);
  return pack(io::crc32c(view(fields)), fields);
}

// Only the first and the last can be short.
std::string encode_bad_pages(std::span<const Page> pages) {
  if (pages.empty()) return {};
  std::string list(view(pack(static_cast<std::uint16_t>(pages.front().length),
                             static_cast<std::uint16_t>(pages.back().length))));
  for (const Page& page : pages) list += view(pack(page.offset));
  return list.insert(0, view(pack(io::crc32c(list))));
}

}  // namespace nrs::xroot
