#pragma once

#include <bit>
#include <cstdint>
#include <deque>
#include <vector>

#include <boost/intrusive/unordered_set.hpp>

#include <nrs/request.hpp>

#include "nrs/src/links.hpp"

namespace nrs {

/// What an ObjectTable needs of its entries.
struct ObjectEntry : boost::intrusive::unordered_set_base_hook<Unchecked> {
  struct Key {
    std::uint64_t object;
    Direction direction;
    bool operator==(const Key&) const = default;
  };
  Key key{};
};

/// A hash table with an entry for each object and direction in use. Released entries are used
/// again, so it allocates only when more are in use than ever before.
template <class Entry>
class ObjectTable {
 public:
  /// A new entry is in the state in which some earlier one was released.
  Entry& find_or_add(const ObjectEntry::Key& key) {
    typename Table::insert_commit_data place;
    const auto [found, absent] = table_.insert_check(key, place);
    if (!absent) return static_cast<Entry&>(*found);
    if (spare_.empty()) {
      grow();
      table_.insert_check(key, place);
    }
    Entry& entry = *spare_.back();
    spare_.pop_back();
    entry.key = key;
    table_.insert_commit(entry, place);
    return entry;
  }

  void release(Entry& entry) {
    table_.erase(table_.iterator_to(entry));
    spare_.push_back(&entry);
  }

 private:
  struct Hash {
    std::size_t operator()(const ObjectEntry::Key& key) const {
      // Buckets are chosen by the low bits, and a product mixes best into its high bits.
      constexpr std::uint64_t kGoldenRatio = 0x9e3779b97f4a7c15;
      return std::rotr((key.object ^ (key.object >> 32U)) * kGoldenRatio, 32);
    }
  };
  using Table =
      boost::intrusive::unordered_set<ObjectEntry, boost::intrusive::hash<Hash>,
                                      boost::intrusive::key_of_value<KeyOf<&ObjectEntry::key>>,
                                      boost::intrusive::power_2_buckets<true>,
                                      boost::intrusive::constant_time_size<false>>;
  using Buckets = std::vector<typename Table::bucket_type>;

  void grow() {
    Buckets buckets(buckets_.size() * 2);
    spare_.reserve(buckets.size() / 2);
    while (entries_.size() < buckets.size() / 2) spare_.push_back(&entries_.emplace_back());
    table_.rehash({buckets.data(), buckets.size()});
    buckets_.swap(buckets);
  }

  std::deque<Entry> entries_;
  std::vector<Entry*> spare_;
  Buckets buckets_ = Buckets(16);
  Table table_{{buckets_.data(), buckets_.size()}};
};

}  // namespace nrs
