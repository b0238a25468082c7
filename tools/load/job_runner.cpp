#include "tools/load/job_runner.hpp"

#include "io/src/fail.hpp"

// NOLINTBEGIN(bugprone-unchecked-optional-access): prepare() sets what the job's options call for
namespace nrs::load {

using namespace std::chrono_literals;

JobRunner::JobRunner(const JobInstance& instance, const ThreadResources& resources,
                     const EngineFactory& make_engine, Flow* flow)
    : instance_(instance),
      job_(*instance.job),
      loop_(resources.loop),
      engine_(
          make_engine(instance, resources,
                      [this](std::size_t slot, const Result<>& result) { on_done(slot, result); })),
      random_(io::Random::mix(~instance.seed)),
      flow_(flow),
      slots_(job_.iodepth),
      stats_{&job_, instance.group} {
  for (std::size_t slot = 0; slot < slots_.size(); ++slot) free_slots_.push_back(slot);
}

io::Detached JobRunner::open(std::function<void()> on_opened) {
  is_stopped_ |= job_.create_only || is_finishing_;
  if (!is_stopped_) {
    const auto sizes = co_await engine_->open();
    const Result<> ready = sizes ? prepare(*sizes) : fail(sizes.error());
    if (!ready) fail_with(ready.error());
  }
  on_opened();
}

Result<> JobRunner::prepare(std::span<const std::uint64_t> sizes) {
  auto source = RequestSource::create(instance_, sizes);
  if (!source) return fail(source.error());
  source_ = std::move(*source);
  auto logs = JobLogs::open(instance_);
  if (!logs) return fail(logs.error());
  logs_ = std::move(*logs);
  if (job_.latency.target > 0s) search_.emplace(job_.latency, job_.iodepth);
  if (job_.verifies()) verifier_.emplace(instance_);
  if (job_.changes_data()) {
    // A remote write has been copied by the time that it is issued.
    write_buffer_.emplace(job_, instance_.is_remote ? 1 : job_.iodepth, random_.next());
  }

  // If nobody looks at the bytes, all reads can share one place.
  const std::size_t places = needs_memory(job_) ? std::size_t{job_.vector} * job_.iodepth : 1;
  memory_.reset(new (std::nothrow) std::byte[places * job_.max_block()]);
  if (!memory_) return fail_errno("buffers", ENOMEM);
  if (job_.compare.empty()) return {};
  return Comparison::open(instance_).map(
      [this](Comparison opened) { comparison_ = std::move(opened); });
}

void JobRunner::start(Time origin) {
  const Time now = io::Clock::now();
  const auto spread = (job_.latest_startdelay - job_.startdelay) * random_.fraction();
  origin_ = origin;
  began_ = resume_at_ = now + job_.startdelay + std::chrono::round<Duration>(spread);
  measure_from_ = began_ + job_.ramp_time;
  progress_.measures_from = measure_from_;
  if (job_.runtime > 0s) stop_at_ = measure_from_ + job_.runtime;
  pacer_.start(began_);
  floor_.start(measure_from_);
  if (logs_) logs_->start(measure_from_);
  if (flow_ != nullptr) flow_->join(job_.flow);
  until_thinking_ = job_.thinktime_blocks;
  stats_.began = began_ - origin;
  state_ = State::kWorking;
  advance(now);
}

void JobRunner::finish() {
  is_finishing_ |= !is_stopped_;
  advance(io::Clock::now());
}

void JobRunner::stop() {
  is_stopped_ = true;
  advance(io::Clock::now());
}

bool JobRunner::has_work() const {
  return !is_stopped_ && !is_finishing_ && now_ < stop_at_ && source_->has_more();
}

bool JobRunner::is_sync_due() const {
  if (unsynced_writes_ == 0 || stats_.error) return false;
  return wants_sync_ || (job_.fsync > 0 && unsynced_writes_ >= job_.fsync) ||
         ((job_.end_fsync || (reads_back_ && !is_stopped_)) && !has_work());
}

bool JobRunner::has_backlog() const {
  return job_.verify.backlog > 0 && unchecked_writes_ >= job_.verify.backlog;
}

// Our own page cache would answer for a backlog, so that waits for a sync and a phase of its own.
bool JobRunner::is_check_due() const {
  const bool checks_at_once = has_backlog() && (job_.direct || instance_.is_remote);
  return (state_ == State::kVerifying || checks_at_once) && !is_stopped_ &&
         verifier_->has_unchecked();
}

bool JobRunner::is_verification_unfinished() const {
  if (!job_.checks_blocks()) return false;
  if (!verifier_ || !source_->has_begun() || verifier_->has_unchecked()) return true;
  // It stands for all that was written, while the runtime or exitall may cut other jobs short.
  if (job_.verify.only) return !source_->is_round_over();
  return is_stopped_ && !is_finishing_ && !job_.time_based && source_->has_more();
}

Time JobRunner::next_due(Direction direction) const {
  const std::optional<Duration> logged = source_->next_due();
  return logged ? began_ + *logged : pacer_.due(direction);
}

// An engine may end a request before it returns, and so call this again.
void JobRunner::advance(Time now) {
  now_ = now;
  if (is_busy_ || state_ == State::kIdle || state_ == State::kEnded) return;
  do {
    is_busy_ = true;
    const std::optional<Time> wake_at = fill_queue();
    is_busy_ = false;
    if (wake_at) {
      loop_.arm(wake_, *wake_at);
      return;
    }
  } while (in_flight() == 0 && end_phase());
}

std::optional<Time> JobRunner::fill_queue() {
  // Requests that end at once must leave the loop time for its other jobs.
  constexpr std::size_t kMostAtOnce = 256;
  constexpr Duration kShortestFlowSleep = 50us;
  for (std::size_t made = 0; in_flight() < (search_ ? search_->depth() : slots_.size()); ++made) {
    if (made == slots_.size() + kMostAtOnce) return now_;
    if (is_check_due()) {
      issue_check();
      continue;
    }
    if (state_ != State::kWorking || !has_work() || is_round_over() || is_sync_due() ||
        has_backlog() || until_thinking_ == 0) {
      break;
    }
    const Direction direction = pacer_.choose_direction(now_);
    const Time due = next_due(direction);
    Time wake_at = std::max(due, resume_at_);
    if (flow_ != nullptr && flow_->is_ahead(job_.flow, flow_requests_)) {
      wake_at = std::max(wake_at, now_ + std::max(job_.flow_sleep, kShortestFlowSleep));
    }
    if (wake_at > now_) return std::min(wake_at, stop_at_);
    issue_next(direction, due);
  }
  return std::nullopt;
}

// Nothing is in flight, and nothing can be issued.
bool JobRunner::end_phase() {
  if (state_ == State::kVerifying) {
    const Duration taken = now_ - verifying_since_;
    verifying_time_ += taken;
    pacer_.delay(taken);
    floor_.skip(syncing_since_, now_);
    state_ = State::kWorking;
    return true;
  }
  const bool verifies = reads_back_ && !is_stopped_ &&
                        (is_round_over() || !has_work() || has_backlog()) &&
                        verifier_->has_unchecked();
  if (is_sync_due() || verifies) {
    sync(verifies);
  } else if (has_work()) {
    source_->begin_round();
    if (verifier_) verifier_->begin_round();
    return true;
  } else {
    end();
  }
  return false;
}

// What is verified should come from the device, and not from a cache that has yet to write it.
io::Detached JobRunner::sync(bool then_verifies) {
  is_busy_ = true;
  syncing_since_ = now_;
  if (!wants_sync_ && !then_verifies) {
    const IoLog::Entry logged{.file = request_.file, .is_sync = true};
    logs_->note_issued(logged, now_);
  }
  const Result<> synced = co_await engine_->sync();
  if (!synced) on_error(ErrorOptions::Source::kWrite, synced.error());
  is_busy_ = wants_sync_ = false;
  unsynced_writes_ = 0;
  if (then_verifies) {
    engine_->drop_cache();
    state_ = State::kVerifying;
    verifying_since_ = io::Clock::now();
  }
  loop_.arm(wake_, io::Clock::now());
}

void JobRunner::issue_next(Direction direction, Time due) {
  const std::uint64_t passes = source_->passes();
  request_.direction = direction;
  const std::uint64_t bytes = source_->next(request_, /*counts=*/now_ >= measure_from_);
  if (source_->passes() != passes) engine_->drop_cache();
  if (request_.is_sync) {
    wants_sync_ = unsynced_writes_ > 0;
    logs_->note_issued(request_, now_);
    return;
  }
  pacer_.count(request_.direction, bytes);
  if (job_.thinktime > 0s) --until_thinking_;
  if (flow_ != nullptr) {
    flow_->count();
    ++flow_requests_;
  }
  if (job_.verify.only) request_.direction = Direction::kRead;
  // A request that is late because earlier ones were slow has been waiting since it was due. The
  // times in fio's logs are not when its requests were due, but when the earlier ones had ended.
  const bool is_paced = due != Time::min() && !(job_.io_log && job_.io_log->is_from_fio);
  const bool verifies =
      verifier_ && (job_.verify.only ? direction == Direction::kWrite : !job_.writes);
  issue(is_paced ? std::max(due, resume_at_) : now_, verifies);
}

void JobRunner::issue_check() {
  const auto [file, block] = verifier_->take_unchecked();
  if (!verifier_->has_unchecked()) unchecked_writes_ = 0;
  request_.direction = Direction::kRead;
  request_.file = file;
  request_.is_sync = false;
  request_.blocks.assign(1, block);
  issue(now_, /*verifies=*/true);
}

void JobRunner::issue(Time since, bool verifies) {
  const std::size_t index = free_slots_.back();
  free_slots_.pop_back();
  Slot& slot = slots_[index];
  slot.issued = now_;
  slot.since = since;
  slot.direction = request_.direction;
  slot.verifies = verifies;
  slot.file = request_.file;
  slot.ranges.clear();
  logs_->note_issued(request_, now_);
  if (slot.direction == Direction::kRead) {
    for (const Block& block : request_.blocks) {
      const std::size_t place = needs_memory(job_) ? index * job_.vector + slot.ranges.size() : 0;
      slot.ranges.push_back({block.offset, {&memory_[place * job_.max_block()], block.length}});
    }
    engine_->read(index, slot.file, slot.ranges);
    return;
  }
  const Block block = request_.blocks.front();
  const std::span bytes = verifier_ ? write_buffer_->unfilled(index, block.length)
                                    : write_buffer_->filled(index, block);
  if (verifier_) verifier_->fill(slot.file, block.offset, bytes);
  slot.ranges.push_back({block.offset, bytes});
  ++unsynced_writes_;
  engine_->write(index, slot.file, slot.ranges.front());
}

// The close waits for the next turn, because the engine may be what has called us.
void JobRunner::end() {
  state_ = State::kEnded;
  wake_.cancel();
  if (flow_ != nullptr) flow_->leave(job_.flow, flow_requests_);
  if (const Result<> logged = logs_ ? logs_->finish(now_) : Result<>(); !logged) {
    fail_with(logged.error());
  }
  if (is_verification_unfinished()) fail_with(stopped_before_verifying());
  if (search_ && search_->has_only_missed()) fail_with(latency_target_missed());
  stats_.runtime = std::max<Duration>(now_ - measure_from_, 0s);
  const Duration verifying = std::min(verifying_time_, stats_.runtime);
  const bool reads_throughout = job_.needs_data() || job_.verify.backlog > 0;
  stats_.read.runtime = reads_throughout ? stats_.runtime : verifying;
  stats_.written.runtime = stats_.runtime - verifying;
  stats_.ended = now_ - origin_;
  stats_.sources = engine_->sources();
  if (search_) stats_.latency_depth = search_->depth();
  loop_.post([this] { close(); });
}

io::Detached JobRunner::close() {
  const Result<> kept = co_await engine_->close_written();
  if (!kept) on_error(ErrorOptions::Source::kWrite, kept.error());
  engine_->close([this] { progress_.has_ended = true; });
}

}  // namespace nrs::load
// NOLINTEND(bugprone-unchecked-optional-access)
