#pragma once

#include <deque>
#include <list>

#include <nrs/scheduler.hpp>

#include "server/src/cluster/load_meter.hpp"
#include "server/src/disk/sequential_run.hpp"
#include "tools/sim/disk_model.hpp"

namespace nrs::sim {

/// A request, as a client sends it.
struct ClientRequest {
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
class ServerModel : io::NonMovable {
 public:
  enum class State : std::uint8_t { kUp, kFrozen, kDead };
  /// Gets false if the server is dead, or has died meanwhile.
  using Done = std::function<void(bool)>;

  ServerModel(const RunSetup& setup, EventQueue& events);

  /// The request leaves the client at `departure`.
  void send(const ClientRequest& params, Time departure, Done done);
  /// A request that needs no device, and takes `work`.
  void call(Duration work, Done done);

  [[nodiscard]] State state() const { return state_; }
  void set_state(State state);
  /// Runs `action` now, or when the server is no longer frozen.
  void when_up(EventQueue::Action action);
  /// Slowdowns must be added in order.
  void slow_down(const SerialLink::Slowdown& slowdown);

  [[nodiscard]] Duration expected_wait() const { return scheduler_.expected_wait(events_.now()); }
  [[nodiscard]] std::uint64_t queued() const { return scheduler_.queued() + unscheduled_.size(); }
  [[nodiscard]] server::LoadMeter::Queue queue() const;
  [[nodiscard]] std::uint64_t longest_queue() const { return longest_queue_; }
  [[nodiscard]] std::uint64_t requests() const { return requests_; }
  [[nodiscard]] const DiskModel::Seeks& seeks() const { return disk_.seeks(); }

 private:
  struct ReadStream;

  struct ServerRequest : Request {
    std::size_t number = 0;
    ClientRequest params;
    Done done;  // none while it is read ahead
    ReadStream* stream = nullptr;
    std::uint64_t incarnation = 0;
    bool is_fetched = false;
  };

  /// One client's reads of one object.
  struct ReadStream {
    server::SequentialRun run;
    std::list<ServerRequest*> ahead;
  };

  ServerRequest& new_request(const ClientRequest& params, Done done);
  void recycle(ServerRequest& request);
  void arrive(ServerRequest& request);
  bool take_read_ahead(ServerRequest& request);
  void drop_read_ahead(ReadStream& stream);
  void read_ahead(ReadStream& stream, ClientRequest params);
  void enqueue(ServerRequest& request);
  void dispatch();
  void serve(ServerRequest& first);
  void on_fetched(ServerRequest& first);
  void reply(ServerRequest& request);

  const ServerSetup& setup_;
  EventQueue& events_;
  Nic nic_;
  State state_ = State::kUp;
  std::uint64_t incarnation_ = 0;
  std::vector<EventQueue::Action> frozen_;

  std::deque<ServerRequest> slots_;  // before the scheduler, which must end first
  std::vector<ServerRequest*> free_slots_;
  std::map<std::pair<std::size_t, std::uint64_t>, ReadStream> streams_;

  bool schedules_;
  Scheduler scheduler_;
  std::list<ServerRequest*> unscheduled_;
  VirtualTimer retry_;
  unsigned busy_threads_ = 0;
  ExtentAllocator allocator_;
  DiskModel disk_;
  std::uint64_t requests_ = 0;
  std::uint64_t dispatched_ = 0;
  std::uint64_t longest_queue_ = 0;
};

}  // namespace nrs::sim
