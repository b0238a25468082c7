#pragma once

#include "server/src/base/object_pool.hpp"
#include "server/src/disk/memory_budget.hpp"
#include "server/src/disk/read_ahead_budget.hpp"
#include "server/src/disk/read_chunk.hpp"
#include "server/src/qos/loop_qos.hpp"

namespace nrs::server {

/// What the scheduled I/O of one loop draws on.
class IoResources : io::NonMovable {
 public:
  IoResources(io::Loop& its_loop, LoopQos& its_qos, std::size_t memory_bytes,
              ReadAheadBudget& of_all_loops, CachePolicy& policy)
      : loop(its_loop),
        qos(its_qos),
        memory(memory_bytes),
        read_ahead_budget(of_all_loops),
        cache_policy(policy) {}

  ReadChunk& take_chunk() {
    memory.request_bytes += sizeof(ReadChunk);
    return chunks_.take(loop, memory.buffers, pipes_, devices);
  }
  void give_back(ReadChunk& chunk) {
    memory.request_bytes -= sizeof(ReadChunk);
    chunk.io::ListHook<>::unlink();
    chunk.reset();
    chunks_.give_back(chunk);
  }

  io::Loop& loop;
  LoopQos& qos;
  MemoryBudget memory;
  ReadAheadBudget& read_ahead_budget;
  CachePolicy& cache_policy;
  DeviceBatch devices{loop};

 private:
  io::PipePool pipes_{loop};
  ObjectPool<ReadChunk> chunks_;
};

}  // namespace nrs::server
