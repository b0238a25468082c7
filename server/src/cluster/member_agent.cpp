#include "server/src/cluster/member_agent.hpp"

#include <ctime>

#include "io/src/fail.hpp"
#include "io/src/thread.hpp"
#include "server/src/base/log.hpp"

namespace nrs::server {
namespace {

constexpr std::chrono::milliseconds kSampleInterval{250};

Duration processor_time() {
  timespec used{};
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
  return std::chrono::seconds(used.tv_sec) + Duration(used.tv_nsec);
}

std::uint32_t capped(std::uint64_t value) {
  return static_cast<std::uint32_t>(std::min<std::uint64_t>(value, INT32_MAX));
}

void set_space(ClusterNode::State& state, const SpaceUsage& space) {
  state.total_gib = capped(space.total >> 30U);
  state.usage.free_mib = capped(space.most_free >> 20U);
  state.usage.used_percent = static_cast<std::uint8_t>(
      100 - std::min<std::uint64_t>(space.free / (space.total / 100 + 1), 100));
}

}  // namespace

MemberAgent::MemberAgent(io::Loop& loop, Subscriptions::Config config, LoadMeter meter,
                         const NameSpace& names, Stager* stager, const DeviceTable& devices,
                         RedirectorAddress& redirector, OnState on_state)
    : loop_(loop),
      names_(names),
      stager_(stager),
      devices_(devices),
      redirector_(redirector),
      on_state_(std::move(on_state)),
      has_managers_(!config.managers.empty()),
      meter_(std::move(meter)),
      subscriptions_(loop_, buffers_, *this, std::move(config)) {
  loop_.post([this] { tick(); });
  thread_ = io::start_thread("nrs-cluster", [this] { loop_.run(); });
}

MemberAgent::~MemberAgent() {
  loop_.post([this] {
    is_leaving_ = true;
    tick_.cancel();
    subscriptions_.stop([this] {
      has_left_ = true;
      if (!is_measuring_space_) loop_.stop();
    });
  });
}

void MemberAgent::find(const std::string& path, bool /*refresh*/, std::function<void(Has)> done) {
  look_for(path, std::move(done));
}

io::Detached MemberAgent::look_for(std::string path, std::function<void(Has)> done) {
  const auto about = co_await names_.stat(loop_, path);
  done(about && about->kind != FileStat::Kind::kOther ? Has::kReady : Has::kNo);
}

io::Detached MemberAgent::stage_if_missing(std::string path, std::function<void()> done) {
  const auto about = co_await names_.stat(loop_, path);
  if (stager_ != nullptr && is_missing(about)) {
    std::ignore = co_await stager_->ask_for(loop_, path, FileQos());
  }
  done();
}

void MemberAgent::announce_name(const std::string& path, NameChange change) {
  loop_.post([this, path, change] {
    const bool is_there = change == NameChange::kAdded;
    subscriptions_.tell_all(cms::with_path(is_there ? cms::Code::kHave : cms::Code::kGone,
                                           is_there ? cms::kHaveOnline : 0, path));
    // The protocol cannot name all that was below a directory.
    if (change == NameChange::kTreeMoved) subscriptions_.retract_answers();
  });
}

void MemberAgent::tick() {
  LoadMeter::Sample sample{io::Clock::now(), processor_time()};
  overloaded_devices_.clear();
  for (const auto& [disk, report] : devices_.reports()) {
    LoadMeter::Queue& queue = sample.devices[disk] = {.expected_wait = report.expected_wait,
                                                      .least_wait = report.least_wait};
    // A device that stands idle has no backlog, whatever a strict policy is holding back.
    if (report.in_flight == 0) continue;
    queue.stalled = report.stalled;
    if (meter_.is_overload(report.least_wait)) overloaded_devices_.push_back(report.device);
    for (const ClassStats& each : report.classes) {
      queue.queued += each.queued;
      queue.done += each.dispatched - each.merged;
    }
    queue.done -= report.in_flight;
  }
  load_ = meter_.measure(sample);
  if (meter_.has_hung_device()) overloaded_devices_.clear();
  state_.usage.load = static_cast<std::uint8_t>(load_);
  measure_space();
  publish();
  loop_.arm(tick_, kSampleInterval);
}

// The managers must know the space from the start, so the first measurement is what joins them.
io::Detached MemberAgent::measure_space() {
  if (!has_managers_ || std::exchange(is_measuring_space_, true)) co_return;
  const std::string top = "/";
  set_space(state_, co_await names_.space(loop_, top));
  is_measuring_space_ = false;
  if (has_left_) loop_.stop();
  if (!is_leaving_ && !std::exchange(has_joined_, true)) subscriptions_.start();
}

// The managers hear first, so that they do not return the clients at once.
void MemberAgent::publish() {
  // A stock manager has no maximum load unless it is given one.
  state_.is_suspended = is_draining_ || state_.usage.load == 100;
  subscriptions_.report();
  redirector_.set(
      {subscriptions_.redirector(), is_draining_, state_.usage.load == 100, overloaded_devices_});
  const std::string_view if_serving = state_.is_suspended ? "overloaded" : "ready";
  const std::string_view state = is_draining_ ? "draining" : if_serving;
  if (std::exchange(announced_, state) != state) on_state_(state);
}

void MemberAgent::set_draining(bool draining) {
  loop_.post([this, draining] {
    if (std::exchange(is_draining_, draining) == draining) return;
    publish();
    if (!draining) {
      log(Level::kInfo, "taking clients again");
    } else if (const auto redirector = subscriptions_.redirector()) {
      log(Level::kInfo, "draining: clients are sent to {}", redirector->to_string());
    } else if (has_managers_) {
      log(Level::kWarning, "draining, but no redirector is known: present clients stay");
    }
  });
}

void MemberAgent::send_clients_away(Duration limit) {
  set_draining(true);
  if (!has_managers_) return;
  const Time give_up = io::Clock::now() + limit;
  std::uint64_t sent = 0;
  do {
    sent = redirector_.sent_back();
    std::this_thread::sleep_until(std::min(io::Clock::now() + kSampleInterval, give_up));
  } while (redirector_.sent_back() != sent && io::Clock::now() < give_up);
}

}  // namespace nrs::server
