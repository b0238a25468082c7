#include "client/src/http/wanted_ranges.hpp"

#include <algorithm>
#include <cassert>
#include <cstring>

#include <fmt/core.h>

namespace nrs::client {

void WantedRanges::add(const std::shared_ptr<HttpRead>& read, const Range& range) {
  assert(!range.into.empty());
  ++read->unfilled_ranges;
  parts_.emplace(range.offset, Part{read, range.into});
}

WantedRanges::Selection WantedRanges::take(const Limits& limits, WantedRanges& into) {
  Selection selection;
  while (!parts_.empty() && selection.ranges < limits.ranges &&
         selection.size < limits.single_range_size) {
    const std::uint64_t first = parts_.begin()->first;
    std::uint64_t end = first;
    while (!parts_.empty() && parts_.begin()->first <= end + limits.gap &&
           selection.size + (end - first) < limits.size) {
      end = std::max(end, parts_.begin()->first + parts_.begin()->second.into.size());
      into.parts_.insert(parts_.extract(parts_.begin()));
    }
    selection.text += fmt::format("{}{}-{}", selection.ranges++ > 0 ? "," : "", first, end - 1);
    selection.size += end - first;
  }
  return selection;
}

void WantedRanges::take_by_group(std::map<std::uint64_t, WantedRanges>& into) {
  while (!parts_.empty()) {
    WantedRanges& group = into[parts_.begin()->second.read->group];
    group.parts_.insert(parts_.extract(parts_.begin()));
  }
}

std::size_t WantedRanges::fill(std::uint64_t offset, std::string_view bytes, Reads& filled) {
  std::size_t used = 0;
  for (auto next = parts_.lower_bound(offset);
       next != parts_.end() && next->first < offset + bytes.size();) {
    auto node = parts_.extract(next++);
    auto& [read, into] = node.mapped();
    const std::size_t start = node.key() - offset;
    const std::size_t count = std::min(into.size(), bytes.size() - start);
    if (!read->is_abandoned) std::memcpy(into.data(), bytes.data() + start, count);
    used = std::max(used, start + count);
    into = into.subspan(count);
    node.key() += count;
    if (!into.empty()) {
      parts_.insert(std::move(node));
    } else if (--read->unfilled_ranges == 0) {
      filled.push_back(read);
    }
  }
  return used;
}

void WantedRanges::forget_abandoned(Reads& forgotten) {
  std::erase_if(parts_, [&](const auto& entry) {
    const std::shared_ptr<HttpRead>& read = entry.second.read;
    if (read->is_abandoned && --read->unfilled_ranges == 0) forgotten.push_back(read);
    return read->is_abandoned;
  });
}

void WantedRanges::clear(Reads& reads) {
  for (const auto& [offset, part] : parts_) reads.push_back(part.read);
  parts_.clear();
}

}  // namespace nrs::client
