#include "server/src/files/write_pipeline.hpp"

#include <cassert>

namespace nrs::server {
namespace {

// A number that a client has sent as negative is shown so.
Result<> check_write(const FileRange& range) {
  Result<> valid = range.file->check_writable();
  if (!valid || range.offset <= std::uint64_t{INT64_MAX} - range.length) return valid;
  range.file->lost_write =
      fail(std::errc::invalid_argument, "{}: cannot write {} bytes at {}", range.file->path(),
           range.length, static_cast<std::int64_t>(range.offset))
          .value();
  return fail(*range.file->lost_write);
}

}  // namespace

void WritePipeline::begin(WriteRequest request) {
  assert(!expects_data());
  WriteRequest& write = requests_.emplace_back(std::move(request));
  for (const FileRange& range : write.ranges) {
    assert(range.file || write.failure);
    if (!range.file) continue;
    const Result<> valid = check_write(range);
    if (!valid && !write.failure) write.failure = valid.error();
    if (valid && trace_.is_on()) {
      write.traced.push_back({range.file->path(), range.offset, range.length});
    }
  }
  write.arrived = io::Clock::now();
  receiving_ = &write;
  skip_empty_ranges();
}

void WritePipeline::add(const FileRange& range, io::Buffer data) {
  assert(range.length > 0);
  WriteRequest write;
  write.ranges = {range};
  write.on_done = [](const WriteRequest& /*request*/, const Result<>& /*outcome*/) {};
  begin(std::move(write));
  if (!receiving_->failure) add_chunk({range.offset, range.length}, std::move(data));
  receiving_->ranges[0].length = 0;
  skip_empty_ranges();
}

void WritePipeline::skip_empty_ranges() {
  WriteRequest& write = *receiving_;
  while (write.next_range < write.ranges.size() && write.ranges[write.next_range].length == 0) {
    ++write.next_range;
  }
  if (write.next_range < write.ranges.size()) return;
  receiving_ = nullptr;
  // A client does not listen for the answer to a request until it has sent all of it.
  slow_requests_.watch(write);
  finish_if_done(write);
}

bool WritePipeline::has_room() const {
  return queue_.has_room() && unsummed_bytes_ < (io_.memory.is_low() ? 1 : kWriteCredit);
}

std::span<char> WritePipeline::window() {
  WriteDecoder* decoder = receiving_->decoder.get();
  if (!buffer_) {
    if (!has_room()) return {};
    const FileRange& rest = receiving_->ranges[receiving_->next_range];
    chunk_ = {rest.offset, std::min(rest.length, queue_.longest_chunk(rest.offset))};
    buffer_ = io_.memory.buffers.take(chunk_.length);
    filled_ = 0;
    if (decoder != nullptr) decoder->begin(chunk_);
  }
  // Checksums are taken out as they come, so they need no room of their own.
  const std::size_t coming = decoder != nullptr ? decoder->left() : chunk_.length - filled_;
  return {buffer_.get() + filled_, std::min(coming, io::capacity_of(buffer_) - filled_)};
}

void WritePipeline::commit(std::size_t count) {
  WriteDecoder* decoder = receiving_->decoder.get();
  filled_ += decoder != nullptr ? decoder->strip({buffer_.get() + filled_, count}) : count;
  assert(filled_ <= chunk_.length);
  if (filled_ < chunk_.length) return;
  FileRange& rest = receiving_->ranges[receiving_->next_range];
  rest.offset += chunk_.length;
  rest.length -= chunk_.length;
  if (!receiving_->failure) {
    std::vector<ByteRange> bad_pages =
        decoder != nullptr ? decoder->bad_pages() : std::vector<ByteRange>();
    if (bad_pages.empty()) {
      add_chunk(chunk_, std::move(buffer_));
    } else {
      add_good_pages(std::move(bad_pages));
    }
  }
  buffer_ = {};
  skip_empty_ranges();
}

void WritePipeline::add_chunk(ByteRange range, io::Buffer data) {
  const std::shared_ptr<OpenFile>& file = receiving_->ranges[receiving_->next_range].file;
  std::erase_if(file->bad_pages, [&](const ByteRange& page) { return range.contains(page); });
  // Another program can truncate a file without opening it, and this write would hide that.
  if (queue_.empty() && file->is_new && file->file.source() == nullptr) {
    file->sums.on_truncated(file->file.version().size);
  }
  if (file->sums.add(range.offset, {data.get(), range.length})) {
    // With a copy, the write and the sum need not wait for each other.
    unsummed_.push_back(
        {*receiving_, file, io::Payload::copy_of({data.get(), range.length}, io_.memory.buffers)});
    unsummed_bytes_ += unsummed_.back().data.footprint();
    ++receiving_->unwritten;
    if (unsummed_.size() == 1) sum_slowly();
  }
  queue_.add(*receiving_, file, range, std::move(data));
}

io::Detached WritePipeline::sum_slowly() {
  for (bool has_more = true; has_more;) {
    Unsummed& chunk = unsummed_.front();
    co_await chunk.file->threads.run(io_.loop, [&] {
      chunk.file->sums.add_slowly(chunk.data.bytes());
      return true;
    });
    WriteRequest& request = chunk.request;
    chunk.file->sums.on_added_slowly();
    unsummed_bytes_ -= chunk.data.footprint();
    unsummed_.pop_front();
    // An answer may bring the next write, which then starts this anew.
    has_more = !unsummed_.empty();
    io_.loop.defer(on_change_);
    --request.unwritten;
    finish_if_done(request);
  }
}

void WritePipeline::add_good_pages(std::vector<ByteRange> bad_pages) {
  WriteRequest& write = *receiving_;
  OpenFile& file = *write.ranges[write.next_range].file;
  write.bad_pages.insert(write.bad_pages.end(), bad_pages.begin(), bad_pages.end());
  if (!file.lost_write) file.bad_pages.insert(bad_pages.begin(), bad_pages.end());
  if (write.bad_pages.size() > kMaxBadPagesInWrite || file.bad_pages.size() > kMaxBadPagesInFile) {
    file.lost_write = write.failure = {static_cast<std::errc>(ETOOMANYREFS),
                                       file.path() + ": too many pages have failed their CRC"};
    return;
  }
  bad_pages.push_back({chunk_.end(), 0});
  std::uint64_t from = chunk_.offset;
  for (const ByteRange& gap : bad_pages) {
    if (const auto length = static_cast<std::uint32_t>(gap.offset - from); length > 0) {
      io::Buffer good = io_.memory.buffers.take(length);
      std::copy_n(buffer_.get() + (from - chunk_.offset), length, good.get());
      add_chunk({from, length}, std::move(good));
    }
    from = gap.end();
  }
}

void WritePipeline::finish_if_done(WriteRequest& request) {
  if (request.unwritten == 0 && &request != receiving_) answer(request);
}

io::Detached WritePipeline::answer(WriteRequest& request) {
  Result<> outcome = request.failure ? fail(*request.failure) : Result<>();
  // A close that was sent before the client left must not succeed without this data.
  for (const FileRange& range : request.ranges) {
    const bool is_dropped = !outcome && outcome.error().code == std::errc::operation_canceled;
    if (is_dropped && range.file && !range.file->lost_write) {
      range.file->lost_write = outcome.error();
    }
  }
  for (std::size_t i = 0; request.then_sync && outcome && i < request.ranges.size(); ++i) {
    const std::shared_ptr<OpenFile>& file = request.ranges[i].file;
    if (i > 0 && file == request.ranges[i - 1].file) continue;
    outcome = co_await sync(file);
  }
  if (!request.traced.empty()) {
    trace_.add("write", request.traced, {request.arrived, request.began}, !outcome);
  }
  request.on_done(request, outcome);
  requests_.erase(
      std::ranges::find_if(requests_, [&](const WriteRequest& each) { return &each == &request; }));
  io_.loop.defer(on_change_);
}

void WritePipeline::abandon() {
  queue_.abandon();
  if (receiving_ == nullptr) return;
  buffer_ = {};
  WriteRequest& write = *std::exchange(receiving_, nullptr);
  write.failure = {std::errc::operation_canceled, "its data has not all come"};
  finish_if_done(write);
}

}  // namespace nrs::server
