#include "server/src/disk/chunk_reader.hpp"

namespace nrs::server {

io::Task<Result<io::Payload>> ChunkReader::read(std::shared_ptr<ScheduledFile> file,
                                                std::uint64_t offset, std::uint32_t length) {
  io_.qos.refresh(file->qos);
  if (const auto& throttle = file->qos.throttle) {
    co_await io::Sleep(io_.loop, throttle.reserve(length, 1));
  }
  const ByteRange range{offset, length};
  io::List<ReadChunk> chunks;
  ReadChunk* extent = read_ahead_.find(*file, offset);
  bool has_missed = true;
  if (extent != nullptr && offset + length <= extent->end()) {
    read_ahead_.serve(*extent, *this, range, chunks);
  } else {
    const ReadChunk::Method method = ReadChunk::choose_method(*file, offset, length);
    has_missed = method == ReadChunk::Method::kDevice;
    chunks.push_back(io_.take_chunk());
    chunks.front().fetch(*this, file, range, method);
  }
  if (reads_ahead_) read_ahead_.advance(chunks.front(), has_missed);

  ReadChunk& chunk = chunks.front();
  while (!chunk.done()) co_await changed_.wait();
  Result<io::Payload> data = chunk.take_data();
  if (chunk.error() != 0) data = fail_errno(file->name, chunk.error());
  io_.give_back(chunk);
  co_return data;
}

io::Task<bool> ChunkReader::stop() {
  read_ahead_.abandon();
  while (!read_ahead_.idle()) co_await changed_.wait();
  co_return true;
}

}  // namespace nrs::server
