// What ReadPipeline does when its loop is short of memory.

#include <algorithm>

#include "server/src/files/read_pipeline.hpp"

namespace nrs::server {

// On false, advance() will be called when it is worth asking again.
bool ReadPipeline::may_take_buffer(std::uint32_t size) {
  const MemoryBudget& memory = io_.memory;
  if (!memory.is_scarce()) return true;
  if (!stream_.check_writable()) return false;
  if (size <= memory.largest_buffer() || !memory.is_spent()) return true;
  shared_.stalls.note_starved();
  io_.loop.arm(retry_, std::chrono::milliseconds(100));
  return false;
}

// Credit was given when memory may have been plentiful, so it is asked about again.
bool ReadPipeline::has_room_for(const ReadRequest& request, const ReadChunk& chunk) {
  const MemoryBudget& memory = io_.memory;
  if (!memory.is_scarce()) return !memory.is_low() || stream_.backlog() < kLowBacklog;
  const bool is_small = request.is_vector() || chunk.length() <= memory.largest_buffer();
  return is_small && !chunk.leads_merge() && is_next_in_queue(request, chunk) &&
         may_take_buffer(chunk.length());
}

// Only that one is sure to leave the server as soon as it is read.
bool ReadPipeline::is_next_in_queue(const ReadRequest& request, const ReadChunk& chunk) const {
  const auto first = std::ranges::find_if(requests_, [&](const ReadRequest& each) {
    return each.queue == request.queue && !each.chunks.empty() && !each.progress.ended;
  });
  return first != requests_.end() && &first->chunks.front() == &chunk;
}

void ReadPipeline::on_parked() {
  has_parked_ = true;
  io_.loop.defer(on_change_);
}

void ReadPipeline::resume_parked() {
  has_parked_ = false;
  for (ReadRequest& request : requests_) {
    for (ReadChunk& chunk : request.chunks) {
      if (!chunk.is_parked()) continue;
      if (io_.memory.is_scarce() && is_next_in_queue(request, chunk)) {
        cut_to_fit(request, chunk);
      }
      if (has_room_for(request, chunk)) {
        chunk.resume();
      } else {
        has_parked_ = true;
      }
    }
  }
}

void ReadPipeline::cut_to_fit(ReadRequest& request, ReadChunk& chunk) {
  const std::uint32_t most = io_.memory.largest_buffer();
  if (request.is_vector() || chunk.length() <= most) return;
  // The new chunk takes memory too, so this one may have to be cut again.
  io_.loop.defer(on_change_);
  const std::size_t before = chunk.footprint();
  ReadChunk& rest = io_.take_chunk();
  chunk.split(most - static_cast<std::uint32_t>(chunk.offset() % kReadPageSize), rest);
  request.chunks.insert(std::next(request.chunks.iterator_to(chunk)), rest);
  for (std::size_t* claimed : {&request.queue->claimed, &group_of(*request.queue).claimed}) {
    *claimed = *claimed + chunk.footprint() + rest.footprint() - before;
  }
}

bool ReadPipeline::holds_data() const {
  const auto has_data = [](const ReadRequest& each) {
    return std::ranges::any_of(each.chunks, &ReadChunk::done);
  };
  return stream_.backlog() > 0 ||
         (std::ranges::any_of(requests_, has_data) && !stream_.check_writable());
}

}  // namespace nrs::server
