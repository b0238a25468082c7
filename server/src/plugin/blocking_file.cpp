#include "server/src/plugin/blocking_file.hpp"

#include <future>

namespace nrs::server {
namespace {

// No event says that a client has left while its thread is in the storage.
constexpr std::chrono::milliseconds kClientPollInterval{200};

struct BlockedRequest final : DeviceRequest {
  void notify() override { turn.set_value(); }

  std::promise<void> turn;
};

}  // namespace

std::pair<std::string, Traffic> BlockingFile::traffic() const {
  const std::lock_guard lock(mutex_);
  return {setup_.qos.class_name, traffic_};
}

ssize_t BlockingFile::count(Direction direction, ssize_t result) {
  if (result <= 0) return result;
  const bool reads = direction == Direction::kRead;
  const std::lock_guard lock(mutex_);
  (reads ? traffic_.read_bytes : traffic_.written_bytes) += static_cast<std::uint64_t>(result);
  (reads ? setup_.qos.account->read_bytes : setup_.qos.account->written_bytes).add(result);
  return result;
}

bool BlockingFile::must_stop_waiting(KeyedCounter::Entry& parked) const {
  if (!parked.lease) {
    const std::lock_guard lock(mutex_);
    parked = setup_.parked.add(setup_.qos.account->user->name.key());
  }
  return parked.count > setup_.most_parked || setup_.has_client_left();
}

void BlockingFile::wait(std::future<void> done, const std::function<void()>& give_up) const {
  KeyedCounter::Entry parked;
  while (done.wait_for(kClientPollInterval) != std::future_status::ready) {
    if (!must_stop_waiting(parked)) continue;
    give_up();
    break;
  }
  done.wait();
}

// A reload may have raised the limit, so the bytes are then booked again.
void BlockingFile::wait_for_limits(std::uint32_t bytes) {
  for (KeyedCounter::Entry parked;;) {
    std::unique_lock lock(mutex_);
    setup_.rules.refresh(setup_.qos);
    if (!setup_.qos.throttle) return;
    const FileQos booked = setup_.qos;
    lock.unlock();
    const Time due = io::Clock::now() + booked.throttle.reserve(bytes, 1);
    bool gives_up = false;
    while (io::Clock::now() < due && setup_.rules.has_made(booked) && !gives_up) {
      std::this_thread::sleep_until(std::min(due, io::Clock::now() + kClientPollInterval));
      gives_up = must_stop_waiting(parked);
    }
    if (io::Clock::now() >= due || gives_up) return;
    booked.throttle.refund(bytes, 1);
  }
}

ssize_t BlockingFile::in_turn(Direction direction, ByteRange range, const Call& call,
                              bool is_sync) {
  if (!is_sync) wait_for_limits(range.length);
  BlockedRequest request;
  request.object = setup_.object;
  request.offset = range.offset;
  request.length = range.length;
  request.direction = direction;
  request.is_sync = is_sync;
  {
    const std::lock_guard lock(mutex_);
    setup_.rules.refresh(setup_.qos);
    request.charge_to(setup_.qos);
    request.service_limit = setup_.qos.deadline;
  }
  Device& device = setup_.device;
  std::future<void> turn = request.turn.get_future();
  device.submit(request);
  bool is_withdrawn = false;
  wait(std::move(turn), [&] {
    is_withdrawn = device.withdraw(request);
    if (is_withdrawn) request.notify();
  });
  const ssize_t result = call();
  // One that comes up short would make the device seem faster than it is.
  if (!is_withdrawn) {
    device.finish(request,
                  std::cmp_equal(result, range.length) ? Outcome::kDone : Outcome::kFailed);
  }
  return count(direction, result);
}

}  // namespace nrs::server
