#include "nrs/src/learner.hpp"

#include <algorithm>
#include <cmath>
#include <span>
#include <utility>

#include "nrs/src/window.hpp"

namespace nrs {
namespace {

using namespace std::chrono_literals;
using Term = CostFilter::Term;

constexpr std::array kSeekTerms{CostFilter::kReadSeek, CostFilter::kWriteSeek};
constexpr std::array kByteTerms{CostFilter::kReadByte, CostFilter::kWriteByte};

// A probe costs an array about three latencies, so they soon become rare.
constexpr Duration kFirstProbeInterval = 100ms;
constexpr Duration kLastProbeInterval = 20s;
constexpr int kProbeCostDivisor = 60;
// How far the mean time of a seek may lie above a low sample.
constexpr double kMeanOverLow = 1.3;
// In nanoseconds: a spindle moves 100 MB/s or more.
constexpr double kUnitByteTime = 10;
// After this long with no backlog, the next load may be of another kind.
constexpr Duration kQuietTime = 10s;

Duration nanoseconds(double count) {
  return std::min<Duration>(Duration(static_cast<Duration::rep>(count)), 60s);
}

}  // namespace

// Until the costs are known the transfer may be overrated, so a part of the latency always stays.
Duration Learner::Samples::delay(double nanoseconds_per_byte) const {
  const std::size_t count = std::min(added_, kCount);
  if (count == 0) return {};
  Duration least = Duration::max();
  Duration second = least;
  for (const auto& [latency, bytes] : std::span(samples_).first(count)) {
    const Duration delay = std::max(
        latency - nanoseconds(static_cast<double>(bytes) * nanoseconds_per_byte), latency / 4);
    second = std::min(second, std::max(least, delay));
    least = std::min(least, delay);
  }
  return count == kCount ? second : least;
}

double Learner::Samples::least_byte_time(double otherwise) const {
  for (const auto& [latency, bytes] : std::span(samples_).first(std::min(added_, kCount))) {
    otherwise =
        std::min(otherwise, static_cast<double>(latency.count()) / static_cast<double>(bytes));
  }
  return otherwise;
}

DeviceProfile Learner::profile() const {
  // Until a direction has been seen, it is taken to be like the other.
  const std::size_t reads = latencies_[0].is_seen || !latencies_[1].is_seen ? 0 : 1;
  const std::size_t writes = latencies_[1].is_seen ? 1 : 0;
  Duration positioning{};
  Duration latency{};
  const double read_byte = costs_.cost(kByteTerms[reads]);
  const double write_byte = writes == reads ? read_byte : costs_.cost(kByteTerms[writes]);
  for (std::size_t i = writes + 1; i-- > reads;) {
    const double byte_time =
        latencies_[i].in_place.least_byte_time(i == reads ? read_byte : write_byte);
    const Duration after_seek = latencies_[i].after_seek.delay(byte_time);
    if (after_seek > 0s) positioning = after_seek;
    const Duration transfer = nanoseconds(Window::kLongRequest * byte_time);
    const Duration in_place = latencies_[i].in_place.delay(byte_time);
    // Where a long request takes all of the device by itself, no unit is left to hide a seek
    // behind.
    const bool is_one_unit = in_place > 0s && in_place < transfer / 2;
    latency = std::max(latency, transfer + (is_one_unit ? 0s : std::max(after_seek, in_place)));
  }
  const auto alone = static_cast<double>(positioning.count());
  const double seek_time =
      std::max(costs_.cost(kSeekTerms[reads]), alone / DeviceProfile::kMaxParallelism);
  const double units = std::max(std::round(alone / seek_time), 1.0);
  return {.positioning = nanoseconds(seek_time * units),
          .bytes_per_second = 1e9 / read_byte,
          .parallelism = static_cast<std::uint32_t>(units),
          .write_positioning = nanoseconds(costs_.cost(kSeekTerms[writes]) * units),
          .write_bytes_per_second = 1e9 / write_byte,
          .sync = has_seen_sync_ ? nanoseconds(costs_.cost(CostFilter::kSync)) : 0s,
          .window = window_for(latency)};
}

void Learner::add_sample(const Completion& completion) {
  const bool is_probe = is_probing();
  if (is_probe) --probes_left_;
  if (completion.is_sync) return;
  Latencies& known = latencies_[static_cast<std::size_t>(completion.direction)];
  if (completion.sought ? !completion.sought_far : completion.bytes < kShortestLong) return;
  // A lone reader makes a sample of every request, and its rounds show the cost of a seek anyway.
  const bool is_news = is_probe || !known.after_seek.is_full();
  (completion.sought ? known.after_seek : known.in_place).add(completion.work, completion.bytes);
  if (completion.sought && is_news) guess_seek(static_cast<std::size_t>(completion.direction));
}

// Turns of one length cannot tell the cost of a seek from that of the bytes, and a seek that is
// believed cheap keeps the turns short for ever. So a device is taken to have no more units than
// its bandwidth needs, until its rounds show more.
void Learner::guess_seek(std::size_t direction) {
  const double byte_time = costs_.cost(kByteTerms[direction]);
  const double units = std::max(kUnitByteTime / byte_time, 1.0);
  const Duration alone = latencies_[direction].after_seek.delay(byte_time);
  const double guess = static_cast<double>(alone.count()) / units;
  if (guess > costs_.cost(kSeekTerms[direction])) costs_.suggest(kSeekTerms[direction], guess);
}

void Learner::end_round(Time now) {
  const Round round = std::exchange(round_, {});
  costs_.update(round.amounts, static_cast<double>(round.work.count()));
  has_seen_sync_ |= round.amounts[CostFilter::kSync] > 0;
  for (std::size_t i = 0; i < latencies_.size(); ++i) {
    latencies_[i].is_seen |= round.amounts[kSeekTerms[i]] + round.amounts[kByteTerms[i]] > 0;
    // Long turns say little about a seek, and it must not drift off meanwhile.
    if (latencies_[i].after_seek.is_full()) {
      const Duration alone = latencies_[i].after_seek.delay(0);
      costs_.limit(kSeekTerms[i], kMeanOverLow * static_cast<double>(alone.count()));
    }
  }
  if (round.is_backlogged) plan_probe(now);
}

void Learner::plan_probe(Time now) {
  if (now - kQuietTime > std::exchange(backlogged_at_, now)) {
    probe_interval_ = kFirstProbeInterval;
    probe_due_ = now;
  } else if (probe_due_ == Time::max()) {
    probe_due_ = probed_at_ + probe_interval_;
    probe_interval_ = std::min(2 * probe_interval_, kLastProbeInterval);
  }
}

void Learner::begin_probe(Duration in_flight, Time now) {
  // A deep queue takes long to empty, and works less well meanwhile.
  if (latencies_[0].after_seek.is_full()) {
    probe_interval_ =
        std::clamp(kProbeCostDivisor * in_flight, probe_interval_, kLastProbeInterval);
  }
  probes_left_ = 2;
  probed_at_ = now;
  probe_due_ = Time::max();
}

}  // namespace nrs
