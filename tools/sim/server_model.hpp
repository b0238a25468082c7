#pragma once

#include <deque>
#include <list>

#include <nrs/scheduler.hpp>

#include "server/src/cluster/load_meter.hpp"
#include "server/src/run.hpp"
#include "tools/sim/disk_model.hpp"

namespace nrs::sim {

/// A request, as a client sends it.
struct Order {
  Direction direction = Direction::kRead;
  std::uint64_t object = 0;
  std::uint64_t offset = 0;
  std::uint32_t length = 0;
  std::uint64_t object_size = 0;
  std::uint16_t class_id = 0;
  Duration deadline{};
  std::size_t client = 0;
  Nic* nic = nullptr;
  std::uint64_t tenant = 0;
};

/// A network card, the real scheduler, service threads, a file system and a device.
class Server : io::Pinned {
 public:
  enum class State : std::uint8_t { kUp, kFrozen, kDead };
  /// Gets false if the server is dead, or has died meanwhile.
  using Done = std::function<void(bool)>;

  Server(const Setup& setup, Events& events);

  /// The request leaves the client at `departure`.
  void send(const Order& order, Time departure, Done done);
  /// A request that needs no device, and takes `work`.
  void call(Duration work, Done done);

  [[nodiscard]] State state() const { return state_; }
  void set_state(State state);
  /// Runs `action` now, or when the server is no longer frozen.
  void when_up(Events::Action action);
  /// Spells must be added in order.
  void slow_down(const Wire::SlowSpell& spell);

  [[nodiscard]] Duration expected_wait() const { return scheduler_.expected_wait(events_.now()); }
  [[nodiscard]] std::uint64_t queued() const { return scheduler_.queued() + unscheduled_.size(); }
  [[nodiscard]] server::LoadMeter::Queue queue() const;
  [[nodiscard]] std::uint64_t longest_queue() const { return longest_queue_; }
  [[nodiscard]] std::uint64_t requests() const { return requests_; }
  [[nodiscard]] const Device::Seeks& seeks() const { return device_.seeks(); }

 private:
  struct Stream;

  struct Job : Request {
    std::size_t number = 0;
    Order order;
    Done done;  // none while it is read ahead
    Stream* stream = nullptr;
    std::uint64_t life = 0;
    bool is_fetched = false;
  };

  /// One client's reads of one object.
  struct Stream {
    server::Run run;
    std::list<Job*> ahead;
  };

  Job& new_job(const Order& order, Done done);
  void recycle(Job& job);
  void arrive(Job& job);
  bool take_read_ahead(Job& job);
  void drop_read_ahead(Stream& stream);
  void read_ahead(Stream& stream, Order order);
  void enqueue(Job& job);
  void dispatch();
  void serve(Job& first);
  void on_fetched(Job& first);
  void reply(Job& job);

  const ServerSetup& setup_;
  Events& events_;
  Nic nic_;
  State state_ = State::kUp;
  std::uint64_t life_ = 0;
  std::vector<Events::Action> frozen_;

  std::deque<Job> jobs_;  // before the scheduler, which must end first
  std::vector<Job*> spare_jobs_;
  std::map<std::pair<std::size_t, std::uint64_t>, Stream> streams_;

  bool schedules_;
  Scheduler scheduler_;
  std::list<Job*> unscheduled_;
  Alarm retry_;
  unsigned busy_threads_ = 0;
  Allocator allocator_;
  Device device_;
  std::uint64_t requests_ = 0;
  std::uint64_t dispatched_ = 0;
  std::uint64_t longest_queue_ = 0;
};

}  // namespace nrs::sim
