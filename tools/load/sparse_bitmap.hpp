#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>
#include <map>

namespace nrs::load {

/// A set of numbers that takes about a bit for each number in the stretches that it uses.
class SparseBitmap {
 public:
  [[nodiscard]] bool empty() const { return pages_.empty(); }

  [[nodiscard]] bool contains(std::uint64_t number) const {
    const auto page = pages_.find(number / kPageBits);
    return page != pages_.end() &&
           (page->second.words[number % kPageBits / kWordBits] & bit_of(number)) != 0;
  }

  /// Gives whether it is new.
  bool insert(std::uint64_t number) {
    Page& page = pages_[number / kPageBits];
    std::uint64_t& word = page.words[number % kPageBits / kWordBits];
    if ((word & bit_of(number)) != 0) return false;
    word |= bit_of(number);
    ++page.count;
    return true;
  }

  /// Gives whether it was there.
  bool erase(std::uint64_t number) {
    const auto page = pages_.find(number / kPageBits);
    if (page == pages_.end()) return false;
    std::uint64_t& word = page->second.words[number % kPageBits / kWordBits];
    if ((word & bit_of(number)) == 0) return false;
    word &= ~bit_of(number);
    if (--page->second.count == 0) pages_.erase(page);
    return true;
  }

  /// It must not be empty.
  [[nodiscard]] std::uint64_t lowest() const {
    const auto& [index, page] = *pages_.begin();
    const auto* word = std::ranges::find_if(page.words, [](std::uint64_t w) { return w != 0; });
    return index * kPageBits + static_cast<std::uint64_t>(word - page.words.data()) * kWordBits +
           static_cast<std::uint64_t>(std::countr_zero(*word));
  }

 private:
  static constexpr std::uint64_t kWordBits = 64;
  static constexpr std::uint64_t kPageBits = 4096;

  struct Page {
    std::array<std::uint64_t, kPageBits / kWordBits> words{};
    std::size_t count = 0;
  };

  static std::uint64_t bit_of(std::uint64_t number) {
    return std::uint64_t{1} << (number % kWordBits);
  }

  std::map<std::uint64_t, Page> pages_;
};

}  // namespace nrs::load
