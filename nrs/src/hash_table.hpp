#pragma once

#include <cstdint>
#include <deque>
#include <utility>
#include <vector>

namespace nrs {

/// What a HashTable needs of its entries. `Key` converts to the integer that is hashed.
template <class Entry, class Key>
// NOLINTNEXTLINE(bugprone-crtp-constructor-accessibility): it never casts itself to Entry
struct HashEntry {
  Key key{};
  Entry* next_in_bucket = nullptr;
};

/// A hash table that owns its entries, which never move. Released entries are used again, so it
/// allocates only when more are in use than ever before.
template <class Entry>
class HashTable {
 public:
  using Key = decltype(Entry::key);

  [[nodiscard]] Entry* find(const Key& key) const {
    Entry* entry = buckets_[index_of(key)];
    while (entry != nullptr && entry->key != key) entry = entry->next_in_bucket;
    return entry;
  }

  /// `key` must be new. The entry is in the state in which some earlier one was released.
  Entry& add(const Key& key) {
    if (spare_ == nullptr) grow();
    Entry& entry = *std::exchange(spare_, spare_->next_in_bucket);
    entry.key = key;
    link(entry);
    return entry;
  }

  void release(Entry& entry) {
    Entry** place = &buckets_[index_of(entry.key)];
    while (*place != &entry) place = &(*place)->next_in_bucket;
    *place = std::exchange(entry.next_in_bucket, std::exchange(spare_, &entry));
  }

  template <class Function>
  void for_each(const Function& visit) const {
    for (const Entry* entry : buckets_) {
      for (; entry != nullptr; entry = entry->next_in_bucket) visit(*entry);
    }
  }

 private:
  // A product mixes best into its high bits.
  [[nodiscard]] std::size_t index_of(const Key& key) const {
    constexpr std::uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
    return static_cast<std::uint64_t>(key) * kGoldenRatio >> shift_;
  }

  void link(Entry& entry) {
    entry.next_in_bucket = std::exchange(buckets_[index_of(entry.key)], &entry);
  }

  // All entries are in use. If memory runs out, the table stays whole.
  [[gnu::noinline]] void grow() {
    if (2 * entries_.size() >= buckets_.size()) {
      buckets_ = std::vector<Entry*>(2 * buckets_.size());
      --shift_;
      for (Entry& entry : entries_) link(entry);
    }
    while (2 * entries_.size() < buckets_.size()) {
      Entry& entry = entries_.emplace_back();
      entry.next_in_bucket = std::exchange(spare_, &entry);
    }
  }

  static constexpr unsigned kFirstBits = 4;

  std::deque<Entry> entries_;
  Entry* spare_ = nullptr;
  std::vector<Entry*> buckets_ = std::vector<Entry*>(1U << kFirstBits);
  unsigned shift_ = 64 - kFirstBits;
};

}  // namespace nrs
