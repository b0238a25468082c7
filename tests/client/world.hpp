#pragma once

#include <functional>
#include <map>

#include "client/src/logic/balancer.hpp"
#include "tests/support/sizes.hpp"

namespace nrs::test {

using namespace std::chrono_literals;
using client::BalancerConfig;
using client::SourceId;

constexpr std::uint64_t kPiece = client::kPieceSize;

/// A server that sends one reply at a time. A test may change it at any moment.
struct FakeServer {
  Duration round_trip = 10ms;
  double rate = 1e12;  ///< bytes a second
  bool frozen = false;
  bool dead = false;
  bool failing = false;  ///< it opens the file, and fails reads after writing rubbish
  bool deferring = false;
  std::optional<std::uint64_t> bad_offset{};
  /// If it has any, it is a redirector, and names the first that was not tried.
  std::vector<std::size_t> members{};
};

/// One file's Balancer among modelled servers, in virtual time. It keeps the readers' memory as one
/// number for each KiB, and throws if a read ends with a wrong one or can still be written to.
class World {
 public:
  struct Request {
    Duration at;
    std::size_t server;
    client::Piece piece;
    bool is_race;
  };

  struct Open {
    Duration at;
    std::size_t server;
    std::vector<std::size_t> tried;
  };

  struct Ended {
    Duration took;
    client::Balancer::End::Reason why;
  };

  static constexpr Duration kSilenceLimit = 60s;
  static constexpr Duration kDeadline = 30min;

  /// The first `listed` servers are in the URL; 0 is all. Returns once the first opens have ended.
  World(const BalancerConfig& rules, std::vector<FakeServer> its_servers, std::size_t listed = 0,
        std::uint32_t seed = 1, client::QualityCache known = {});

  /// Offsets and lengths are whole KiB.
  void submit(const client::Piece& extents);
  /// Reads on from where the last of these stopped, and gives the time it took. It must succeed.
  Duration read(std::uint64_t size);
  /// Keeps `depth` reads in flight for `time`, and lets them end. Gives the bytes a second.
  double stream(std::uint64_t size, std::size_t depth, Duration time);
  /// Runs until no read is left.
  void finish();
  void idle(Duration time);
  void at(Duration time, std::function<void()> action);

  [[nodiscard]] Duration now() const { return now_ - Time(); }
  [[nodiscard]] std::vector<std::size_t> active() const;
  [[nodiscard]] std::vector<std::size_t> inactive() const;
  [[nodiscard]] Duration quality(std::size_t server) const;
  [[nodiscard]] Duration rank(std::size_t server) const;
  [[nodiscard]] client::Balancer::Counts counts(std::size_t server) const;
  [[nodiscard]] Duration longest_read() const;
  [[nodiscard]] std::size_t failed_reads() const;

  std::vector<FakeServer> servers;
  client::QualityCache quality_cache;
  std::vector<Request> requests;
  std::vector<Open> opens;
  std::vector<Ended> ended;
  std::uint64_t bytes_wanted = 0;
  std::uint64_t bytes_requested = 0;
  std::size_t disablings = 0;
  std::size_t most_races_at_once = 0;
  bool open_failed = false;

 private:
  struct Read {
    Time submitted;
    client::Piece extents;
    std::vector<std::vector<std::uint64_t>> memory;
  };

  struct Attempt {
    client::ReadId read;
    std::size_t server;
    client::Piece piece;
    bool is_race;
    bool abandoned = false;
  };

  void step();
  void decide();
  void end_read(const client::Balancer::End& end);
  void send(const client::Balancer::Start& start);
  void answer(client::AttemptId id, bool arrived);
  void write(const Attempt& attempt, bool right);
  void open(SourceId id);
  void ask(std::size_t server, std::uint64_t bytes, const std::function<void(bool)>& done,
           Time give_up);
  SourceId id_of(std::size_t server);
  [[nodiscard]] SourceId known_id(std::size_t server) const;
  [[nodiscard]] std::vector<std::size_t> servers_of(const std::vector<SourceId>& ids) const;

  client::Balancer balancer_;
  Time now_;
  Time wake_ = Time::max();
  std::multimap<Time, std::function<void()>> events_;
  std::vector<std::size_t> server_of_;  // by id
  std::vector<Time> busy_until_;
  std::map<client::ReadId, Read> reads_;
  std::map<client::AttemptId, Attempt> attempts_;
  std::uint64_t position_ = 0;
};

}  // namespace nrs::test
