// What a JobRunner does with each request that has ended.

#include "io/src/fail.hpp"
#include "tools/common/report/charts.hpp"
#include "tools/load/job_runner.hpp"

// NOLINTBEGIN(bugprone-unchecked-optional-access): prepare() sets what the job's options call for
namespace nrs::load {
namespace {

std::uint64_t bytes_in(std::span<const client::Range> ranges) {
  std::uint64_t bytes = 0;
  for (const client::Range& range : ranges) bytes += range.into.size();
  return bytes;
}

// Cheaper than an atomic addition, and enough with one writer.
void add_to(std::atomic<std::uint64_t>& counter, std::uint64_t amount) {
  counter.store(counter.load(std::memory_order_relaxed) + amount, std::memory_order_relaxed);
}

bool is_out_of_space(const Error& error) {
  return error.code == std::errc::no_space_on_device ||
         error.code == static_cast<std::errc>(EDQUOT);
}

// A later error of the verifier names an offset that is at least as low.
void keep_first(std::optional<Error>& first, const Error& error) {
  constexpr std::string_view kPrefix = "verify: ";
  if (!first || (first->message.starts_with(kPrefix) && error.message.starts_with(kPrefix))) {
    first = error;
  }
}

std::string as_latency(Duration time) {
  return report::format_latency(static_cast<double>(time.count()));
}

}  // namespace

void JobRunner::on_done(std::size_t index, const Result<>& result) {
  using Source = ErrorOptions::Source;
  now_ = io::Clock::now();
  free_slots_.push_back(index);
  const Slot& slot = slots_[index];
  if (!result && job_.fill_device && is_out_of_space(result.error())) {
    is_finishing_ = true;
  } else if (!result) {
    on_error(slot.direction == Direction::kRead ? Source::kRead : Source::kWrite, result.error());
  } else {
    record(slot);
    if (const Result<> fast = check_speed(slot); !fast) fail_with(fast.error());
    if (const Result<> right = check_data(slot); !right) on_error(Source::kVerify, right.error());
  }
  // As in fio, thinking starts when all requests have ended, and a rate catches up afterwards.
  if (until_thinking_ == 0 && in_flight() == 0) {
    until_thinking_ = job_.thinktime_blocks;
    resume_at_ = now_ + job_.thinktime;
  }
  advance(now_);
}

void JobRunner::record(const Slot& slot) {
  const std::uint64_t bytes = bytes_in(slot.ranges);
  const std::uint64_t offset = slot.ranges.empty() ? 0 : slot.ranges.front().offset;
  if (reads_back_ && slot.direction == Direction::kWrite) {
    verifier_->note_written(slot.file, {offset, static_cast<std::uint32_t>(bytes)});
    ++unchecked_writes_;
  }
  add_to(progress_.bytes, bytes);
  add_to(progress_.requests, 1);
  stats_.timeline.add(now_ - origin_, bytes);
  if (now_ < measure_from_) return;
  DirectionStats& direction = slot.direction == Direction::kRead ? stats_.read : stats_.written;
  direction.bytes += bytes;
  direction.latency_ns.add(static_cast<std::uint64_t>((now_ - slot.since).count()));
  logs_->note_ended(slot.direction, offset, bytes, now_ - slot.since, now_);
}

Result<> JobRunner::check_data(const Slot& slot) {
  if (!slot.verifies && !comparison_) return {};
  Result<> right = comparison_ ? comparison_->check(slot.file, slot.ranges) : Result<>();
  for (const client::Range& range : slot.ranges) {
    if (right && slot.verifies) right = verifier_->check(slot.file, range);
  }
  now_ = io::Clock::now();
  return right;
}

Result<> JobRunner::check_speed(const Slot& slot) {
  if (now_ < measure_from_) return {};
  const Duration most = job_.io[slot.direction].max_latency;
  if (most.count() > 0 && now_ - slot.issued > most) {
    return fail(std::errc::timed_out, "max_latency is {}, but a request took {}", as_latency(most),
                as_latency(now_ - slot.issued));
  }
  if (state_ != State::kWorking || is_stopped_) return {};
  const Direction direction = job_.verify.only ? Direction::kWrite : slot.direction;
  const bool is_read_back = reads_back_ && slot.verifies;
  const Result<> fast =
      is_read_back ? Result<>() : floor_.count(direction, bytes_in(slot.ranges), now_);
  return fast && search_ ? search_depth(slot) : fast;
}

Result<> JobRunner::search_depth(const Slot& slot) {
  // The last requests meet a queue that is draining, so they can only show that it is hopeless.
  if (!has_work()) {
    search_->count_in_window(slot.issued, now_);
    return {};
  }
  switch (search_->count(slot.issued, now_)) {
    case DepthSearch::Step::kGoOn: break;
    case DepthSearch::Step::kConfirm:
      stats_.read = stats_.written = {};
      verifying_time_ = {};
      measure_from_ = now_;
      break;
    case DepthSearch::Step::kFound: is_finishing_ = stats_.is_depth_confirmed = true; break;
    case DepthSearch::Step::kUnreachable: return fail(latency_target_missed());
  }
  return {};
}

Error JobRunner::latency_target_missed() const {
  return {std::errc::timed_out, fmt::format("latency_target is {}, and is missed at a depth of 1",
                                            as_latency(job_.latency.target))};
}

void JobRunner::on_error(ErrorOptions::Source source, const Error& error) {
  if (job_.errors.tolerates(source, error.code)) {
    ++stats_.tolerated_errors;
    keep_first(stats_.first_tolerated, error);
  } else {
    fail_with(error);
  }
}

void JobRunner::fail_with(const Error& error) {
  keep_first(stats_.error, error);
  progress_.has_failed = is_stopped_ = true;
}

}  // namespace nrs::load
// NOLINTEND(bugprone-unchecked-optional-access)
