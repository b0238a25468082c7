#include "tools/load/job_runner.hpp"

#include <cmath>

#include "io/src/fail.hpp"
#include "io/src/file.hpp"

namespace nrs::load {

using namespace std::chrono_literals;

JobRunner::JobRunner(const JobInstance& instance, const ThreadResources& resources,
                     ProgressCounters& live)
    : instance_(instance),
      job_(*instance.job),
      resources_(resources),
      live_(live),
      engine_((instance.is_remote ? make_remote_engine : make_local_engine)(
          instance, resources,
          [this](std::size_t slot, const Result<>& result) { on_done(slot, result); })),
      random_(io::Random::mix(~instance.seed)),
      blocks_(job_.vector),
      slots_(job_.iodepth),
      stats_{&job_} {
  for (std::size_t slot = 0; slot < slots_.size(); ++slot) free_slots_.push_back(slot);
}

io::Detached JobRunner::open(std::function<void()> on_opened) {
  const auto sizes = co_await engine_->open();
  const Result<> ready = sizes ? prepare(*sizes) : fail(sizes.error());
  if (!ready) fail_with(ready.error());
  on_opened();
}

// Clients ask for more than a file has, and are given less.
Result<> JobRunner::prepare_io_log(std::span<const std::uint64_t> sizes) {
  std::vector<std::uint64_t> ends(sizes.begin(), sizes.end());
  for (IoLog::Entry entry : job_.io_log->entries) {
    std::uint64_t& end = ends[entry.file];
    for (Block& block : entry.blocks) {
      if (entry.direction == Direction::kWrite) end = std::max(end, block.offset + block.length);
      block.length = static_cast<std::uint32_t>(
          std::min<std::uint64_t>(block.length, end - std::min(end, block.offset)));
    }
    std::erase_if(entry.blocks, [](const Block& block) { return block.length == 0; });
    if (!entry.blocks.empty()) entries_.push_back(std::move(entry));
  }
  if (entries_.empty()) {
    return fail(std::errc::invalid_argument,
                "all reads of the trace are past the ends of their files");
  }
  if (!job_.time_based) requests_left_ = entries_.size() * job_.loops;
  return {};
}

Result<> JobRunner::prepare_pattern(std::span<const std::uint64_t> sizes) {
  auto pattern = AccessPattern::create(instance_, sizes);
  if (!pattern) return fail(pattern.error());
  pattern_ = std::move(*pattern);
  if (!job_.time_based) {
    std::uint64_t bytes = pattern_->pass_size();
    if (job_.io_size && job_.io_size->value > 0) {
      bytes = job_.io_size->of(bytes);
    } else if (job_.filesize && job_.size && job_.size->value > 0) {
      bytes = std::min(bytes, job_.size->of(bytes));
    }
    bytes_left_ = std::min(bytes, UINT64_MAX / job_.loops) * job_.loops;
    if (job_.number_ios > 0) {
      requests_left_ = std::min(job_.number_ios, UINT64_MAX / job_.loops) * job_.loops;
    }
  }

  return {};
}

Result<> JobRunner::prepare(std::span<const std::uint64_t> sizes) {
  if (Result<> ready = job_.io_log ? prepare_io_log(sizes) : prepare_pattern(sizes); !ready) {
    return ready;
  }
  if (job_.writes) write_buffer_.emplace(job_, random_);

  // If nobody looks at the bytes, all reads can share one place.
  const std::size_t places = needs_memory(job_) ? std::size_t{job_.vector} * job_.iodepth : 1;
  memory_.reset(new (std::nothrow) std::byte[places * job_.max_block]);
  if (!memory_) return fail_errno("buffers", ENOMEM);
  if (job_.compare.empty()) return {};
  return Verifier::open(instance_).map([this](Verifier opened) { verifier_ = std::move(opened); });
}

void JobRunner::start(Time origin, std::function<void()> on_ended) {
  const Time now = io::Clock::now();
  const auto spread = (job_.latest_startdelay - job_.startdelay) * random_.fraction();
  origin_ = origin;
  on_ended_ = std::move(on_ended);
  next_due_ = resume_at_ = now + job_.startdelay + std::chrono::round<Duration>(spread);
  measure_from_ = resume_at_ + job_.ramp_time;
  if (job_.runtime > 0s) stop_at_ = measure_from_ + job_.runtime;
  until_thinking_ = job_.thinktime_blocks;
  stats_.began = resume_at_ - origin;
  advance(now);
}

void JobRunner::stop() {
  stopped_ = true;
  if (on_ended_) advance(io::Clock::now());
}

bool JobRunner::has_more(Time now) const {
  return !stopped_ && now < stop_at_ && bytes_left_ > 0 && requests_left_ > 0;
}

bool JobRunner::is_sync_due(Time now) const {
  if (unsynced_writes_ == 0 || stats_.error) return false;
  return (job_.fsync > 0 && unsynced_writes_ >= job_.fsync) || (job_.end_fsync && !has_more(now));
}

void JobRunner::advance(Time now) {
  if (syncing_) return;
  while (has_more(now) && !is_sync_due(now) && !free_slots_.empty() && until_thinking_ > 0) {
    if (const Time wake_at = std::max(next_due_, resume_at_); wake_at > now) {
      resources_.loop.arm(wake_, std::min(wake_at, stop_at_));
      return;
    }
    issue(now);
  }
  if (!on_ended_ || free_slots_.size() < slots_.size()) return;
  if (is_sync_due(now)) {
    sync();
  } else if (!has_more(now)) {
    end(now);
  }
}

io::Detached JobRunner::sync() {
  syncing_ = true;
  const Result<> synced = co_await engine_->sync();
  if (!synced) fail_with(synced.error());
  syncing_ = false;
  unsynced_writes_ = 0;
  advance(io::Clock::now());
}

void JobRunner::fail_with(const Error& error) {
  if (!stats_.error) stats_.error = error;
  if (job_.exitall_on_error) live_.must_stop_all = true;
  stopped_ = true;
}

void JobRunner::choose(Slot& slot) {
  if (pattern_) {
    const bool reads = !job_.writes || (job_.reads && random_.fraction() < job_.read_fraction);
    slot.direction = reads ? Direction::kRead : Direction::kWrite;
    const std::uint64_t passes = pattern_->passes();
    slot.file = pattern_->next(blocks_, slot.direction);
    if (pattern_->passes() != passes) engine_->begin_pass();
  } else {
    const IoLog::Entry& entry =
        entries_[std::exchange(next_entry_, (next_entry_ + 1) % entries_.size())];
    slot.file = entry.file;
    slot.direction = entry.direction;
    blocks_ = entry.blocks;
  }
}

void JobRunner::issue(Time now) {
  const std::size_t index = free_slots_.back();
  free_slots_.pop_back();
  Slot& slot = slots_[index];
  choose(slot);
  slot.bytes = 0;
  slot.ranges.clear();
  for (const Block& block : blocks_) {
    const std::size_t place = needs_memory(job_) ? index * job_.vector + slot.ranges.size() : 0;
    slot.ranges.push_back({block.offset, {&memory_[place * job_.max_block], block.length}});
    slot.bytes += block.length;
  }

  // A request that is late because earlier ones were slow has been waiting since it was due.
  const bool is_paced =
      job_.rate > 0 || job_.rate_iops > 0 || (job_.io_log && !job_.replay_no_stall);
  slot.since = is_paced ? std::max(next_due_, resume_at_) : now;
  if (is_paced) next_due_ += interval_after(slot.bytes);
  if (job_.thinktime > 0s) --until_thinking_;
  if (now >= measure_from_) {
    bytes_left_ -= std::min(slot.bytes, bytes_left_);
    --requests_left_;
  }
  if (slot.direction == Direction::kRead) {
    engine_->read(index, slot.file, slot.ranges);
  } else {
    ++unsynced_writes_;
    engine_->write(index, slot.file,
                   {blocks_[0].offset, write_buffer_->next(index, blocks_[0].length)});
  }
}

Duration JobRunner::interval_after(std::uint64_t bytes) {
  if (job_.io_log && !job_.replay_no_stall) {
    return next_entry_ > 0 ? entries_[next_entry_].at - entries_[next_entry_ - 1].at : 0s;
  }
  double seconds = 0;
  if (job_.rate > 0) seconds = static_cast<double>(bytes) / static_cast<double>(job_.rate);
  if (job_.rate_iops > 0) seconds = std::max(seconds, 1 / static_cast<double>(job_.rate_iops));
  if (job_.poisson) seconds *= -std::log(1 - random_.fraction());
  return std::chrono::round<Duration>(std::chrono::duration<double>(std::min(seconds, 1e8)));
}

void JobRunner::on_done(std::size_t slot, const Result<>& result) {
  Time now = io::Clock::now();
  free_slots_.push_back(slot);
  Result<> checked = result;
  if (checked) record(slots_[slot], now);
  if (checked && verifier_) {
    checked = verifier_->check(slots_[slot].file, slots_[slot].ranges);
    now = io::Clock::now();
  }
  if (!checked) fail_with(checked.error());
  // As in fio, thinking starts when all requests have ended, and a rate catches up afterwards.
  if (until_thinking_ == 0 && free_slots_.size() == slots_.size()) {
    until_thinking_ = job_.thinktime_blocks;
    resume_at_ = now + job_.thinktime;
  }
  advance(now);
}

void JobRunner::record(const Slot& slot, Time now) {
  live_.bytes.store(live_.bytes.load(std::memory_order_relaxed) + slot.bytes,
                    std::memory_order_relaxed);
  live_.requests.store(live_.requests.load(std::memory_order_relaxed) + 1,
                       std::memory_order_relaxed);
  stats_.timeline.add(now - origin_, slot.bytes);
  if (now < measure_from_) return;
  DirectionStats& direction = slot.direction == Direction::kRead ? stats_.read : stats_.written;
  direction.bytes += slot.bytes;
  direction.latency_ns.add(static_cast<std::uint64_t>((now - slot.since).count()));
}

// The close waits for the next turn, because the engine may be what has called us.
void JobRunner::end(Time now) {
  wake_.cancel();
  stats_.runtime = std::max<Duration>(now - measure_from_, 0s);
  stats_.ended = now - origin_;
  stats_.sources = engine_->sources();
  resources_.loop.post([this, on_ended = std::exchange(on_ended_, {})] { close(on_ended); });
}

io::Detached JobRunner::close(std::function<void()> on_closed) {
  const Result<> kept = co_await engine_->close_written();
  if (!kept) fail_with(kept.error());
  engine_->close(std::move(on_closed));
}

}  // namespace nrs::load
