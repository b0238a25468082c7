#include "server/src/disk/chunk_reader.hpp"

namespace nrs::server {

std::uint32_t ChunkReader::start(const std::shared_ptr<ScheduledFile>& file, ByteRange range,
                                 bool reads_ahead, io::List<ReadChunk>& chunks) {
  using Method = ReadChunk::Method;
  // The chunks of a long read end where extents do.
  if (range.length > kMaxDeviceRead) range.length = kMaxDeviceRead - range.offset % kMaxDeviceRead;
  ReadChunk* extent = reads_ahead ? read_ahead_.find(*file, range.offset) : nullptr;
  bool has_missed = true;
  if (extent != nullptr && range.end() <= extent->end()) {
    read_ahead_.serve(*extent, *this, range, chunks);
  } else {
    const Method method = ReadChunk::choose_method(*file, range.offset, range.length);
    has_missed = method == Method::kDevice;
    chunks.push_back(io_.take_chunk());
    chunks.back().fetch(*this, file, range, method, file->qos.deadline);
  }
  if (reads_ahead) read_ahead_.advance(chunks.back(), has_missed);
  return range.length;
}

io::Task<Result<io::Payload>> ChunkReader::read(std::shared_ptr<ScheduledFile> file,
                                                std::uint64_t offset, std::uint32_t length) {
  io_.qos.refresh(file->qos);
  if (const auto& throttle = file->qos.throttle) {
    co_await io::Sleep(io_.loop, throttle.reserve(length, 1));
  }
  io::List<ReadChunk> chunks;
  start(file, {offset, length}, reads_ahead_, chunks);
  ReadChunk& chunk = chunks.front();
  while (!chunk.done()) co_await changed_.wait();
  Result<io::Payload> data = chunk.take_data();
  if (chunk.error() != 0) data = fail_errno(file->name, chunk.error());
  io_.give_back(chunk);
  co_return data;
}

io::Task<std::optional<std::size_t>> ChunkReader::read_into(std::shared_ptr<ScheduledFile> file,
                                                            std::span<const ReadSegment> segments,
                                                            const bool& is_wanted) {
  io_.qos.refresh(file->qos);
  const bool reads_ahead = segments.size() == 1;
  if (reads_ahead) file->run.note(segments[0].offset, segments[0].length);
  io::List<ReadChunk> chunks;
  std::vector<char*> places;
  for (const ReadSegment& segment : segments) {
    for (std::uint32_t done = 0; done < segment.length;) {
      places.push_back(segment.into + done);
      ByteRange rest{segment.offset + done, segment.length - done};
      if (const ReadChunk* extent = reads_ahead ? read_ahead_.find(*file, rest.offset) : nullptr) {
        rest.length = static_cast<std::uint32_t>(std::min(rest.end(), extent->end()) - rest.offset);
      }
      done += start(file, rest, reads_ahead, chunks);
    }
  }

  std::optional<std::size_t> total = 0;
  bool has_ended = false;
  for (char* place : places) {
    ReadChunk& chunk = chunks.front();
    while (!chunk.done() && is_wanted && !has_ended) co_await changed_.wait();
    if (!has_ended && chunk.done() && chunk.error() == 0) {
      has_ended = chunk.is_short();
      *total += chunk.take_data().bytes().copy(place, chunk.length());
    } else if (!std::exchange(has_ended, true)) {
      total.reset();
    }
    const bool is_free = chunk.abandon();
    while (!is_free && !chunk.done()) co_await changed_.wait();
    io_.give_back(chunk);
  }
  co_return total;
}

io::Task<bool> ChunkReader::stop() {
  read_ahead_.abandon();
  while (!read_ahead_.idle()) co_await changed_.wait();
  co_return true;
}

}  // namespace nrs::server
