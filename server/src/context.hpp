#pragma once

#include <nrs/server/server.hpp>

#include "io/src/delivery.hpp"
#include "io/src/stream.hpp"
#include "io/src/thread.hpp"
#include "server/src/cache_policy.hpp"
#include "server/src/checksums.hpp"
#include "server/src/cluster/way_back.hpp"
#include "server/src/descriptor_sharing.hpp"
#include "server/src/device_table.hpp"
#include "server/src/kernel_settings.hpp"
#include "server/src/limits.hpp"
#include "server/src/memory_budget.hpp"
#include "server/src/pacer.hpp"
#include "server/src/read_ahead_budget.hpp"
#include "server/src/recycler.hpp"
#include "server/src/rulebook.hpp"
#include "server/src/storage/copies.hpp"
#include "server/src/storage/stager.hpp"
#include "server/src/transfer.hpp"
#include "server/src/venue.hpp"

namespace nrs::server {

class Session;

/// A connection that has asked to join a session, on its way to the loop of that.
struct Binding {
  io::Socket socket;
  xroot::SessionId session{};
  xroot::StreamId request = 0;
};

enum class NameChange : std::uint8_t { kAdded, kRemoved, kTreeMoved };

/// What a loop asks of the server as a whole. Any thread may call.
class Exchange {
 public:
  virtual void hand_over(Binding binding) = 0;
  /// Closes the connection of a session, if there is one.
  virtual void end_session(const xroot::SessionId& id) = 0;
  /// Tells the clients who want to know: "ready", "draining" or "overloaded". It must be a literal.
  virtual void announce(std::string_view state) = 0;
  /// Tells the managers, who cache where each path is.
  virtual void announce_name(const std::string& path, NameChange change) = 0;
  /// For one that a rule makes. The loops hear of it before this returns to any of them.
  virtual void add_class(const MadeClass& made) = 0;

 protected:
  ~Exchange() = default;
};

/// What all loops share. Everything here is constant or has a lock of its own.
struct Shared {
  Shared(Options settings, NameSpace volumes, std::optional<Scratch> for_copies, Exchange& server,
         io::Loop& first_loop)
      : options(std::move(settings)), exchange(server), names(std::move(volumes)) {
    if (!options.stage.command.empty()) {
      stager = std::make_unique<Stager>(names, devices, first_loop, options.stage);
    }
    if (for_copies) copies = std::make_unique<Copies>(options.copies, std::move(*for_copies));
  }

  const Options options;  ///< as at the start
  Exchange& exchange;
  const std::size_t buffer_memory = options.buffer_memory > 0 ? options.buffer_memory
                                                              : usable_memory() / 8;
  ReadAheadBudget read_ahead{buffer_memory / 2};
  Census connections;
  const std::chrono::system_clock::time_point started = std::chrono::system_clock::now();
  Census open_files;
  UserTable users;
  Census user_connections;
  Census user_files;
  SessionTable sessions;
  DeviceTable devices{options};
  DescriptorSharing descriptors;
  Revisions revisions;
  ChecksumCache checksums;
  WayBack way_back;
  /// Among those that hide their residency.
  RecentFiles warm_files;
  CachePolicy cache_policy{buffer_memory / 4};
  // The threads of these use all of the above.
  const NameSpace names;
  std::unique_ptr<Stager> stager;  ///< either may be null
  std::unique_ptr<Copies> copies;
};

/// The options that can change, ready for use.
struct Edition {
  std::shared_ptr<const Rulebook> rulebook;
  std::shared_ptr<const Gate> gate;
};

/// What the connections of one loop share.
struct Context {
  Context(Shared& of_all, io::Loop& own_loop, std::uint16_t number, const Edition& edition)
      : shared(of_all),
        loop(own_loop),
        rulebook(edition.rulebook),
        venue{loop,
              buffers,
              shared.connections,
              edition.gate,
              xroot::Role::kServer,
              shared.options.drain_timeout,
              number} {
    venue.count_user = [this](const Identity& client) {
      return count_for_user(shared.user_connections, client,
                            rulebook->bounds_of(client).connections, static_cast<std::errc>(EUSERS),
                            "connections");
    };
  }

  /// Counts an open file as its user's, or refuses it.
  [[nodiscard]] Result<Census::Entry> count_file(const Identity& client) const {
    return count_for_user(shared.user_files, client, rulebook->bounds_of(client).open_files,
                          std::errc::too_many_files_open, "files open");
  }

  Piece& take_piece() {
    memory.request_bytes += sizeof(Piece);
    return pieces.take(loop, buffers, pipes);
  }

  void give_back(Piece& piece) {
    memory.request_bytes -= sizeof(Piece);
    piece.io::Link<>::unlink();
    piece.reset();
    pieces.give_back(piece);
  }

  /// Just after a reload, a read that was under way may be put down to another class.
  Traffic& traffic_of(const Service& service) {
    return traffic[service.class_id < traffic.size() ? service.class_id : 0];
  }

  Shared& shared;
  io::Loop& loop;
  std::shared_ptr<const Rulebook> rulebook;
  /// By class id.
  std::vector<Traffic> traffic{rulebook->options().policy.classes.size()};
  MemoryBudget memory{
      loop, shared.buffer_memory / 2 /
                (shared.options.threads > 0 ? shared.options.threads : io::usable_cores())};
  io::BufferPool& buffers = memory.buffers;
  Venue venue;
  std::map<xroot::SessionId, Session*> admitted;
  std::string_view state = "ready";
  std::size_t traced_bytes = 0;
  io::PipePool pipes{loop};
  io::SocketDiagnostics sockets;
  Pacer pacer{loop};
  Recycler<Piece> pieces;
  Recycler<Transfer> transfers;

 private:
  Result<Census::Entry> count_for_user(Census& census, const Identity& client, std::size_t most,
                                       std::errc code, std::string_view what) const {
    const UserName user = UserName::of(client, rulebook->options().fair_by);
    Census::Entry entry = census.enter(user.key());
    if (entry.count <= most) return entry;
    return fail(code, "the user {} has {} {} already", user.name, most, what);
  }
};

}  // namespace nrs::server
