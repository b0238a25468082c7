#pragma once

#include <nrs/server/server.hpp>

#include "io/src/blocking_pool.hpp"
#include "server/src/classifier.hpp"
#include "server/src/device_table.hpp"
#include "server/src/export.hpp"
#include "server/src/limits.hpp"
#include "server/src/pacer.hpp"
#include "server/src/recycler.hpp"
#include "server/src/transfer.hpp"

namespace nrs::server {

/// What all loops share. Everything here is constant or has a lock of its own.
struct Shared {
  Shared(Options settings, Export directory)
      : options(std::move(settings)), served(std::move(directory)) {}

  const Options options;
  const Export served;
  const Classifier classifier{options.policy.classes};
  DeviceTable devices{options};
  io::BlockingPool blocking{kBlockingThreads};
};

/// What the connections of one loop share.
struct Context {
  Context(Shared& of_all, io::Loop& own_loop) : shared(of_all), loop(own_loop) {}

  Shared& shared;
  io::Loop& loop;
  io::BufferPool buffers;
  io::PipePool pipes;
  Pacer pacer{loop};
  Recycler<Piece> pieces;
  Recycler<Transfer> transfers;
};

}  // namespace nrs::server
