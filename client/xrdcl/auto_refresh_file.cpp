#include "client/xrdcl/auto_refresh_file.hpp"

#include <algorithm>

#include "io/src/xroot/responses.hpp"

namespace nrs::xrdcl {
namespace {

void read_once(const client::File& file, const std::vector<client::Range>& ranges,
               bool may_be_short, const client::Callback<std::size_t>& done) {
  if (may_be_short) {
    file.read(ranges.front().offset, ranges.front().into, done);
    return;
  }
  std::size_t size = 0;
  for (const client::Range& range : ranges) size += range.into.size();
  file.read_vector(ranges, [=](const Result<>& read) { done(read.map([size] { return size; })); });
}

std::uint64_t inode_of(const client::SourceReport& source) {
  return xroot::Stat::decode(source.stat_text).value_or(xroot::Stat()).id;
}

// Another file under the same name must not be read as the rest of this one.
bool is_same_file(const client::File& before, const client::File& after) {
  const std::vector<client::SourceReport> known = before.sources();
  return std::ranges::all_of(after.sources(), [&](const client::SourceReport& source) {
    const auto earlier = std::ranges::find(known, source.address, &client::SourceReport::address);
    return !source.has_file || (earlier != known.end() && inode_of(source) != 0 &&
                                inode_of(*earlier) == inode_of(source));
  });
}

}  // namespace

client::File AutoRefreshFile::file() const {
  const std::lock_guard lock(mutex_);
  return file_;
}

void AutoRefreshFile::read(const std::vector<client::Range>& ranges, bool may_be_short,
                           const client::Callback<std::size_t>& done) {
  const client::File current = file();
  const client::Callback<std::size_t> on_read = [=, self = shared_from_this()](const auto& count) {
    if (count || count.error().code == std::errc::timed_out || !may_be_short) {
      done(count);
      return;
    }
    self->reopen_if_truncated(current, [=](bool is_truncated) {
      is_truncated ? read_once(self->file(), ranges, may_be_short, done) : done(count);
    });
  };
  const auto is_past_end = [size = current.size()](const client::Range& range) {
    return range.offset + range.into.size() > size;
  };
  if (std::ranges::any_of(ranges, is_past_end)) {
    // It may have grown.
    current.refresh(
        [=](const Result<bool>&) { read_once(current, ranges, may_be_short, on_read); });
  } else {
    read_once(current, ranges, may_be_short, on_read);
  }
}

void AutoRefreshFile::reopen_if_truncated(const client::File& failed,
                                          const std::function<void(bool)>& done) {
  runtime.client.open(replicas, [=, self = shared_from_this()](const Result<client::File>& again) {
    const bool is_truncated =
        again && again->size() < failed.size() && is_same_file(failed, *again);
    if (is_truncated) {
      const std::lock_guard lock(self->mutex_);
      self->file_ = *again;
    }
    done(is_truncated);
  });
}

}  // namespace nrs::xrdcl
