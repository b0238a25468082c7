#include "tools/load/request_source.hpp"

#include "io/src/fail.hpp"

namespace nrs::load {

Result<RequestSource> RequestSource::create(const JobInstance& instance,
                                            std::span<const std::uint64_t> sizes) {
  const Job& job = *instance.job;
  RequestSource source(instance);
  Result<> ready;
  if (job.times_file_calls()) {
    source.round_.requests = instance.files.size();
  } else {
    ready = job.io_log ? source.follow_io_log(sizes) : source.follow_pattern(instance, sizes);
  }
  if (!ready) return fail(ready.error());
  if (job.time_based) return source;
  Amount& round = source.round_;
  if (job.number_ios > 0 && !job.io_log) round.requests = std::min(round.requests, job.number_ios);
  source.left_ = {std::min(round.bytes, UINT64_MAX / job.loops) * job.loops,
                  std::min(round.requests, UINT64_MAX / job.loops) * job.loops};
  return source;
}

Result<> RequestSource::follow_pattern(const JobInstance& instance,
                                       std::span<const std::uint64_t> sizes) {
  auto pattern = AccessPattern::create(instance, sizes);
  if (!pattern) return fail(pattern.error());
  round_.bytes = pattern->pass_size();
  if (job_->io_size && job_->io_size->value > 0) {
    round_.bytes = std::max<std::uint64_t>(job_->io_size->of(round_.bytes), 1);
  } else if (job_->filesize && job_->size && job_->size->value > 0) {
    round_.bytes = std::clamp<std::uint64_t>(job_->size->of(round_.bytes), 1, round_.bytes);
  }
  pattern_ = std::move(*pattern);
  return {};
}

// Clients ask for more than a file has, and are given less.
Result<> RequestSource::follow_io_log(std::span<const std::uint64_t> sizes) {
  std::vector<std::uint64_t> ends(sizes.begin(), sizes.end());
  for (IoLog::Entry entry : job_->io_log->entries) {
    if (!job_->replay_redirect.empty()) entry.file = 0;
    std::uint64_t& end = ends[entry.file];
    for (Block& block : entry.blocks) {
      if (entry.direction == Direction::kWrite || job_->engine == Job::Engine::kNull) {
        end = std::max(end, block.offset + block.length);
      }
      block.length = static_cast<std::uint32_t>(
          std::min<std::uint64_t>(block.length, end - std::min(end, block.offset)));
    }
    std::erase_if(entry.blocks, [](const Block& block) { return block.length == 0; });
    if (!entry.blocks.empty() || entry.is_sync) entries_.push_back(std::move(entry));
  }
  if (std::ranges::all_of(entries_, &IoLog::Entry::is_sync)) {
    return fail_invalid("all reads of the trace are past the ends of their files");
  }
  round_.requests = entries_.size();
  return {};
}

std::optional<Duration> RequestSource::next_due() const {
  if (entries_.empty() || job_->replay_no_stall) return std::nullopt;
  const Duration first = entries_.front().at;
  const auto rounds = static_cast<Duration::rep>(made_ / entries_.size());
  const Duration due =
      rounds * (entries_.back().at - first) + entries_[made_ % entries_.size()].at - first;
  return due / job_->replay_time_scale * 100;
}

std::uint64_t RequestSource::next(IoLog::Entry& request, bool counts) {
  request.is_sync = false;
  if (pattern_) {
    request.blocks.resize(job_->vector);
    request.file = pattern_->next(request.blocks, request.direction);
  } else if (entries_.empty()) {
    request.file = made_ % files_;
  } else {
    request = entries_[made_ % entries_.size()];
  }
  ++made_;
  std::uint64_t bytes = 0;
  for (const Block& block : request.blocks) bytes += block.length;
  in_round_ = {in_round_.bytes + bytes, in_round_.requests + 1};
  if (counts) left_ = {left_.bytes - std::min(bytes, left_.bytes), left_.requests - 1};
  return bytes;
}

}  // namespace nrs::load
