#include "nrs/src/learner.hpp"

#include <algorithm>
#include <utility>

namespace nrs {
namespace {

// A round's weight halves in about 14 rounds, which is 0.7 s of work or more.
constexpr double kMemory = 0.95;
// A pull toward the present estimate. It settles what the data leaves open: when all requests are
// alike, any split between seek and transfer fits them.
constexpr double kInertia = 0.02;
// A request much smaller than this says nothing about bandwidth, so its time goes to the seek.
constexpr double kTellingSize = 256 << 10;

constexpr int kTrialRounds = 4;
constexpr int kRoundsAfterSuccess = 4;
constexpr int kRoundsAfterFailure = 40;
// More in flight leaves the policy less to order, so it must earn its place.
constexpr double kGainToGrow = 1.15;
constexpr double kSpeedToShrink = 0.93;

// In nanoseconds: from 1 TB/s to 1 kB/s, and seeks of up to 0.2 s.
constexpr double kMinByteTime = 1e-3;
constexpr double kMaxByteTime = 1e6;
constexpr double kMaxSeekTime = 2e8;

}  // namespace

DeviceProfile Learner::profile() const {
  const std::uint32_t parallelism = trial_.parallelism > 0 ? trial_.parallelism : parallelism_;
  return {Duration(static_cast<Duration::rep>(seek_time_ * parallelism)), 1e9 / byte_time_,
          parallelism};
}

void Learner::end_round() {
  const Round round = std::exchange(round_, {});
  if (trial_.parallelism > 0) {
    continue_trial(round);
    return;
  }
  fit(round.sums);
  if (--rounds_to_trial_ > 0 || !round.backlogged) return;
  if (parallelism_ == 1) try_more_ = true;
  if (parallelism_ == DeviceProfile::kMaxParallelism) try_more_ = false;
  trial_ = {.parallelism = try_more_ ? parallelism_ * 2 : parallelism_ / 2};
}

void Learner::fit(const Sums& latest) {
  for (const auto term :
       {&Sums::seeks, &Sums::seek_bytes, &Sums::square_bytes, &Sums::seek_work, &Sums::byte_work}) {
    history_.*term = history_.*term * kMemory + latest.*term;
  }
  const double seek_pull = kInertia * history_.seeks + 1;
  const double byte_pull =
      kInertia * (history_.square_bytes + (history_.seeks + 1) * kTellingSize * kTellingSize);
  const double seeks = history_.seeks + seek_pull;
  const double squares = history_.square_bytes + byte_pull;
  const double seek_work = history_.seek_work + seek_pull * seek_time_;
  const double byte_work = history_.byte_work + byte_pull * byte_time_;
  const double both = history_.seek_bytes;

  const double seek_time =
      (seek_work * squares - byte_work * both) / (seeks * squares - both * both);
  seek_time_ = std::clamp(seek_time, 0.0, kMaxSeekTime);
  byte_time_ = std::clamp((byte_work - both * seek_time_) / squares, kMinByteTime, kMaxByteTime);
}

// The costs stay as they are meanwhile, and so predict how the old parallelism would have done.
void Learner::continue_trial(const Round& round) {
  trial_.predicted += round.sums.seeks * seek_time_ + round.bytes * byte_time_;
  trial_.measured += static_cast<double>(round.work.count());
  if (++trial_.rounds < kTrialRounds && round.backlogged) return;

  const Trial trial = std::exchange(trial_, {});
  const double speed = trial.predicted / trial.measured;
  if (round.backlogged && speed >= (try_more_ ? kGainToGrow : kSpeedToShrink)) {
    parallelism_ = trial.parallelism;
    history_ = {};
    rounds_to_trial_ = kRoundsAfterSuccess;
  } else {
    try_more_ = !try_more_;
    rounds_to_trial_ = kRoundsAfterFailure;
  }
}

}  // namespace nrs
