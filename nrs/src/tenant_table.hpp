#pragma once

#include <nrs/scheduler.hpp>

#include "nrs/src/hash_table.hpp"
#include "nrs/src/links.hpp"

namespace nrs {

struct Idle;

template <class Entry>
// NOLINTNEXTLINE(bugprone-crtp-constructor-accessibility): it never casts itself to Entry
struct TenantEntry : HashEntry<Entry, std::uint64_t>, ListHook<Idle> {
  bool is_idle = false;
};

/// An entry for each tenant in use, and for the latest Scheduler::kMaxIdleTenants that are not.
template <class Entry>
class TenantTable {
 public:
  /// The entry stays until set_idle(). A new one has been reset().
  Entry& use(std::uint64_t tenant) {
    Entry* entry = entries_.find(tenant);
    if (entry == nullptr) {
      entry = &entries_.add(tenant);
      entry->reset();
    } else if (entry->is_idle) {
      wake(*entry);
    }
    return *entry;
  }

  void set_idle(Entry& entry) {
    entry.is_idle = true;
    idle_.push_back(entry);
    if (++idle_count_ <= Scheduler::kMaxIdleTenants) return;
    Entry& oldest = idle_.front();
    wake(oldest);
    entries_.release(oldest);
  }

  [[nodiscard]] const HashTable<Entry>& entries() const { return entries_; }

 private:
  void wake(Entry& entry) {
    entry.is_idle = false;
    idle_.erase(idle_.iterator_to(entry));
    --idle_count_;
  }

  HashTable<Entry> entries_;
  List<Entry, Idle> idle_;  // the oldest first
  std::size_t idle_count_ = 0;
};

}  // namespace nrs
