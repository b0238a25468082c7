// Closed-loop jobs before a scheduler and a drive array, in virtual time.
#pragma once

#include <deque>
#include <map>
#include <numeric>
#include <random>
#include <utility>

#include <nrs/scheduler.hpp>

#include "tools/sim/drive_array.hpp"

namespace nrs::test {

using namespace std::chrono_literals;
using Geometry = sim::DriveArray::Geometry;
using Seconds = sim::DriveArray::Seconds;

/// Jobs that are alike. Each has a file of its own.
struct Jobs {
  std::size_t count = 1;
  std::uint32_t length = 1 << 20;
  std::size_t depth = 1;
  bool is_random = false;
  Direction direction = Direction::kRead;
  std::uint16_t class_id = 0;
  Duration service_limit{};
  Duration think_time{};
  /// Its requests reach no drive, and never end.
  bool hangs = false;
  std::uint64_t tenant = 0;
};

/// What a group of jobs has got after the warm-up.
struct Figures {
  std::vector<double> bytes;  // by job
  std::vector<Duration> latencies{};
  double seconds = 0;

  [[nodiscard]] double rate() const {
    return std::accumulate(bytes.begin(), bytes.end(), 0.0) / seconds;
  }
  [[nodiscard]] double jain() const {
    const double squares = std::inner_product(bytes.begin(), bytes.end(), bytes.begin(), 0.0);
    return std::pow(rate() * seconds, 2) / squares / static_cast<double>(bytes.size());
  }
  [[nodiscard]] Duration p99() {
    std::ranges::sort(latencies);
    return latencies.at(latencies.size() * 99 / 100);
  }
};

class DriveTest {
 public:
  static constexpr Duration kWarmUp = 4s;

  /// With no `config`, every request goes straight to the drives.
  DriveTest(const Geometry& geometry, std::vector<Jobs> groups,
            const std::optional<PolicyConfig>& config = PolicyConfig(),
            const std::optional<DeviceProfile>& profile = {})
      : scheduler(config.value_or(PolicyConfig()), profile),
        drives_(geometry),
        groups_(std::move(groups)),
        is_scheduled_(config.has_value()) {
    for (std::size_t group = 0; group < groups_.size(); ++group) {
      figures.push_back({std::vector<double>(groups_[group].count)});
      for (std::size_t job = 0; job < groups_[group].count; ++job) add_job(group, job);
    }
  }

  DriveTest& run(Duration length = 8s) {
    run_until(Time(kWarmUp));
    is_measuring_ = true;
    const auto before = drives_.busy();
    run_until(Time(kWarmUp + length));
    for (Figures& each : figures) each.seconds = Seconds(length).count();
    for (const std::size_t i : {0U, 1U}) busy[i] = (drives_.busy()[i] - before[i]) / length;
    return *this;
  }

  std::vector<Figures> figures;
  /// The part of the drives' own time that went to reads, and to writes.
  std::array<double, 2> busy{};

 private:
  static constexpr std::uint64_t kFileSize = std::uint64_t{4} << 30U;
  // From a completion at the drives until the daemon has seen it.
  static constexpr Duration kReaction = 100us;

  struct Io : Request {
    std::size_t number = 0;
    std::size_t group = 0;
    std::size_t job = 0;
    Time asked;
    bool is_ending = false;
  };

  void add_job(std::size_t group, std::size_t job) {
    const Jobs& jobs = groups_[group];
    for (std::size_t i = 0; i < jobs.depth; ++i) {
      Io& io = ios_.emplace_back();
      io.number = ios_.size() - 1;
      io.group = group;
      io.job = job;
      io.object = positions_.size();
      io.length = jobs.length;
      io.direction = jobs.direction;
      io.class_id = jobs.class_id;
      io.tenant = jobs.tenant;
      io.service_limit = jobs.service_limit;
      due_.emplace(Time(), &io);
    }
    positions_.push_back(0);
  }

  void ask(Io& io) {
    std::uint64_t& position = positions_[io.object];
    if (groups_[io.group].is_random) position = random_() % (kFileSize / io.length) * io.length;
    io.offset = std::exchange(position, position + io.length);
    io.asked = now_;
    is_scheduled_ ? scheduler.enqueue(io, now_) : start(io);
  }

  // The files lie in another order than their numbers.
  void start(const Io& io) {
    if (groups_[io.group].hangs) return;
    drives_.submit(io.number, io.object * 37 % 128 * kFileSize + io.offset, io.length,
                   io.direction == Direction::kWrite, now_.time_since_epoch());
  }

  void end(Io& io) {
    if (is_scheduled_) scheduler.complete(io, now_);
    if (is_measuring_) {
      figures[io.group].bytes[io.job] += io.length;
      figures[io.group].latencies.push_back(now_ - io.asked);
    }
    due_.emplace(now_ + groups_[io.group].think_time, &io);
  }

  void run_until(Time last) {
    while (now_ < last) {
      for (; !due_.empty() && due_.begin()->first <= now_; due_.erase(due_.begin())) {
        Io& io = *due_.begin()->second;
        std::exchange(io.is_ending, false) ? end(io) : ask(io);
      }
      Decision decision;
      while ((decision = scheduler.next(now_)).request != nullptr) {
        start(static_cast<Io&>(*decision.request));
      }
      now_ = std::min({last, decision.retry_at, due_.empty() ? last : due_.begin()->first});
      for (auto at = drives_.next_event(); at && *at <= now_.time_since_epoch();
           at = drives_.next_event()) {
        const auto job = drives_.end_next();
        if (!job) continue;
        const Time seen = Time(std::chrono::ceil<Duration>(*at)) + kReaction;
        ios_[*job].is_ending = true;
        due_.emplace(seen, &ios_[*job]);
        now_ = std::min(now_, seen);
      }
    }
  }

  std::deque<Io> ios_;  // before the scheduler, which must end first

 public:
  Scheduler scheduler;

 private:
  sim::DriveArray drives_;
  std::vector<Jobs> groups_;
  bool is_scheduled_;
  std::vector<std::uint64_t> positions_;  // by object
  std::multimap<Time, Io*> due_;
  std::mt19937_64 random_{1};
  Time now_;
  bool is_measuring_ = false;
};

}  // namespace nrs::test
