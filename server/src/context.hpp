#pragma once

#include <nrs/server/server.hpp>

#include "io/src/blocking_pool.hpp"
#include "io/src/stream.hpp"
#include "server/src/checksums.hpp"
#include "server/src/cluster/way_back.hpp"
#include "server/src/descriptor_sharing.hpp"
#include "server/src/device_table.hpp"
#include "server/src/export.hpp"
#include "server/src/limits.hpp"
#include "server/src/pacer.hpp"
#include "server/src/recycler.hpp"
#include "server/src/rulebook.hpp"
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

/// What all loops share. Everything here is constant or has a lock of its own.
struct Shared {
  Shared(Options settings, Export directory, std::function<void(Binding)> on_bind)
      : options(std::move(settings)), served(std::move(directory)), hand_over(std::move(on_bind)) {}

  const Options options;  ///< as at the start
  Export served;
  const std::function<void(Binding)> hand_over;
  Census connections;
  Census open_files;
  DeviceTable devices{options};
  DescriptorSharing descriptors;
  Revisions revisions;
  ChecksumCache checksums;
  WayBack way_back;
  std::once_flag warned_of_hidden_residency;
  io::BlockingPool blocking{kBlockingThreads};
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
              number} {}

  Piece& take_piece() { return pieces.take(loop, buffers, pipes); }

  void give_back(Piece& piece) {
    piece.unlink();
    piece.reset();
    pieces.give_back(piece);
  }

  [[nodiscard]] bool is_short_of_memory() const { return buffers.lent_bytes() > kLoopBufferBudget; }

  Shared& shared;
  io::Loop& loop;
  std::shared_ptr<const Rulebook> rulebook;
  io::BufferPool buffers;
  Venue venue;
  std::map<xroot::SessionId, Session*> admitted;
  io::PipePool pipes;
  Pacer pacer{loop};
  Recycler<Piece> pieces;
  Recycler<Transfer> transfers;
};

}  // namespace nrs::server
