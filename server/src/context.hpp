#pragma once

#include <nrs/server/server.hpp>

#include "io/src/blocking_pool.hpp"
#include "server/src/cluster/way_back.hpp"
#include "server/src/descriptor_sharing.hpp"
#include "server/src/device_table.hpp"
#include "server/src/export.hpp"
#include "server/src/limits.hpp"
#include "server/src/pacer.hpp"
#include "server/src/recycler.hpp"
#include "server/src/rulebook.hpp"
#include "server/src/transfer.hpp"

namespace nrs::server {

/// What all loops share. Everything here is constant or has a lock of its own.
struct Shared {
  Shared(Options settings, Export directory)
      : options(std::move(settings)), served(std::move(directory)) {}

  const Options options;  ///< as at the start
  const Export served;
  DeviceTable devices{options};
  DescriptorSharing descriptors;
  WayBack way_back;
  std::once_flag warned_of_hidden_residency;
  io::BlockingPool blocking{kBlockingThreads};
};

/// What the connections of one loop share.
struct Context {
  Context(Shared& of_all, io::Loop& own_loop, std::shared_ptr<const Rulebook> rules)
      : shared(of_all), loop(own_loop), rulebook(std::move(rules)) {}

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
  io::PipePool pipes;
  Pacer pacer{loop};
  Recycler<Piece> pieces;
  Recycler<Transfer> transfers;
};

}  // namespace nrs::server
