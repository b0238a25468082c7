#include "server/src/writes.hpp"

#include <algorithm>

#include "server/src/log.hpp"

namespace nrs::server {
namespace {

using Cache = io::File::Cache;

// For a file system that may or may not have a cache, such as FUSE or NFS. A write of at least this
// size ends only when the device has it, so that the scheduler sees its cost. A smaller one is left
// to the kernel, which may join it to the next.
constexpr std::size_t kWrittenThrough = 128 << 10;

bool overlap(const Request& a, const Request& b) {
  return a.object == b.object && a.offset < b.offset + b.length && b.offset < a.offset + a.length;
}

int errno_of(const Error& error) {
  return error.code != std::errc() ? static_cast<int>(error.code) : EIO;
}

}  // namespace

Writes::Part::Part(Writes& owner, Write& its_write, std::shared_ptr<OpenFile> its_file,
                   io::Buffer its_buffer)
    : LoopRequest(owner.context_.loop, [this, &owner] { owner.start(*this); }),
      write(its_write),
      file(std::move(its_file)),
      buffer(std::move(its_buffer)),
      writer(loop, [this, &owner](int error) { owner.on_written(*this, error); }),
      throttled([this, &owner] { owner.on_allowed(*this); }) {}

Writes::Writes(Context& context, const FileTable& files, Trace& trace, Replies& replies,
               io::Job& on_change)
    : context_(context),
      files_(files),
      trace_(trace),
      replies_(replies),
      on_change_(on_change),
      progressed_(context.loop) {}

Result<std::shared_ptr<OpenFile>> Writes::file_for(const xroot::Element& range) const {
  auto file = files_.find_writable(range.handle);
  if (!file || (range.offset >= 0 && range.offset <= INT64_MAX - range.length)) return file;
  const Failure refusal = fail(std::errc::invalid_argument, "{}: cannot write {} bytes at {}",
                               (*file)->path, range.length, range.offset);
  (*file)->lost_write = refusal.value();
  return refusal;
}

void Writes::begin(xroot::StreamId id, std::span<const xroot::Element> ranges, bool then_sync) {
  Write& write = requests_.emplace_back(id, then_sync);
  for (const xroot::Element& range : ranges) {
    const auto file = file_for(range);
    if (!file && !write.failure) write.failure = file.error();
    write.ranges.push_back({file.value_or(nullptr), static_cast<std::uint64_t>(range.offset),
                            static_cast<std::size_t>(range.length)});
    if (file && trace_.is_on()) {
      write.traced.push_back(
          {(*file)->path, write.ranges.back().offset, write.ranges.back().length});
    }
  }
  write.times.arrived = io::Clock::now();
  receiving_ = &write;
  if (may_reply_early_ && !tick_.armed()) on_tick();
  skip_empty_ranges();
}

void Writes::begin_pages(xroot::StreamId id, xroot::Element range) {
  const auto size = xroot::unpaged_size(static_cast<std::uint64_t>(range.offset),
                                        static_cast<std::size_t>(range.length));
  if (range.length == 0) {
    replies_.error(id, {std::errc::invalid_argument, "a page write needs data"});
    return;
  }
  if (size) range.length = static_cast<std::int32_t>(*size);
  begin(id, {&range, 1}, false);
  if (size) {
    receiving_->pages_from = range.offset;
  } else {
    receiving_->failure = {std::errc::invalid_argument, "a page write ends within a CRC"};
  }
}

void Writes::skip_empty_ranges() {
  Write& write = *receiving_;
  while (write.next_range < write.ranges.size() && write.ranges[write.next_range].length == 0) {
    ++write.next_range;
  }
  if (write.next_range < write.ranges.size()) return;
  receiving_ = nullptr;
  finish_if_done(write);
}

Writes::Part& Writes::begin_part(std::uint64_t offset, std::size_t length) {
  Part& part =
      filling_.emplace_front(*this, *receiving_, receiving_->ranges[receiving_->next_range].file,
                             context_.buffers.take(length));
  part.direction = Direction::kWrite;
  part.offset = offset;
  part.length = static_cast<std::uint32_t>(length);
  part.pages = {offset, length};
  claimed_ += io::capacity_of(part.buffer);
  return part;
}

void Writes::drop_part() {
  claimed_ -= io::capacity_of(filling_.front().buffer);
  filling_.pop_front();
}

std::span<char> Writes::window() {
  if (filling_.empty()) {
    const MemoryBudget& memory = context_.memory;
    const std::size_t credit = memory.is_low() ? 1 : kWriteCredit;
    if (claimed_ >= credit || parts_.size() >= kMaxWrites) return {};
    const Range& rest = receiving_->ranges[receiving_->next_range];
    const std::size_t most = memory.is_scarce() ? memory.largest_buffer() : kMaxDeviceWrite;
    begin_part(rest.offset, std::min(rest.length, most - rest.offset % most));
  }
  // CRCs are taken out as they come, so they need no room of their own.
  Part& part = filling_.front();
  const std::size_t coming = receiving_->pages_from ? part.pages.left() : part.length - part.filled;
  return {part.buffer.get() + part.filled,
          std::min(coming, io::capacity_of(part.buffer) - part.filled)};
}

void Writes::commit(std::size_t count) {
  Part& part = filling_.front();
  part.filled +=
      receiving_->pages_from ? part.pages.strip({part.buffer.get() + part.filled, count}) : count;
  if (part.filled < part.length) return;
  Range& rest = receiving_->ranges[receiving_->next_range];
  rest.offset += part.length;
  rest.length -= part.length;
  if (receiving_->failure) {
    drop_part();
  } else if (part.pages.bad_pages().empty()) {
    on_received(part);
  } else {
    keep_good_pages();
    drop_part();
  }
  skip_empty_ranges();
}

void Writes::keep_good_pages() {
  const Part& whole = filling_.front();
  OpenFile& file = *whole.file;
  std::vector<xroot::Page> gaps = whole.pages.bad_pages();
  receiving_->bad_pages.insert(receiving_->bad_pages.end(), gaps.begin(), gaps.end());
  if (!file.lost_write) file.bad_pages.insert(gaps.begin(), gaps.end());
  if (receiving_->bad_pages.size() > kMaxBadPagesInWrite ||
      file.bad_pages.size() > kMaxBadPagesInFile) {
    file.lost_write = receiving_->failure = {static_cast<std::errc>(ETOOMANYREFS),
                                             file.path + ": too many pages have failed their CRC"};
    return;
  }
  gaps.push_back({whole.offset + whole.length, 0});
  std::uint64_t from = whole.offset;
  for (const xroot::Page& gap : gaps) {
    if (gap.offset > from) {
      Part& run = begin_part(from, gap.offset - from);
      std::copy_n(whole.buffer.get() + (from - whole.offset), run.length, run.buffer.get());
      on_received(run);
    }
    from = gap.offset + gap.length;
  }
}

void Writes::on_received(Part& part) {
  std::erase_if(part.file->bad_pages, [&](const xroot::Page& page) {
    return page.offset >= part.offset && page.offset + page.length <= part.offset + part.length;
  });
  part.object = part.file->file.object();
  part.number = parts_received_++;
  part.overlapped = static_cast<std::size_t>(
      std::ranges::count_if(parts_, [&](const Part& earlier) { return overlap(earlier, part); }));
  ++part.write.parts;
  part.is_first = !std::exchange(part.write.has_parts, true);
  parts_.splice(parts_.end(), filling_, filling_.begin());
  if (part.overlapped == 0) submit(part);
}

void Writes::submit(Part& part) {
  Service& service = part.file->service;
  context_.rulebook->refresh(service);
  service.charge(part);
  part.service_limit = service.limit;
  const Duration wait = service.throttle.reserve(part.length, part.is_first ? 1 : 0);
  if (wait > Duration::zero()) {
    part.booked_at = service.throttle;
    context_.loop.arm(part.throttled, wait);
  } else {
    on_allowed(part);
  }
}

void Writes::cancel_booking(Part& part) {
  part.throttled.cancel();
  part.booked_at.refund(part.length, part.is_first ? 1 : 0);
}

void Writes::on_allowed(Part& part) {
  switch (part.file->file.cache()) {
    case Cache::kNone: part.file->device.submit(part); break;
    case Cache::kWhole: start(part); break;
    case Cache::kPages: part.needs_room = true; context_.loop.defer(on_room_);
  }
}

// A file's parts go in order: once one is refused, so are the rest.
void Writes::use_room() {
  for (Part& part : parts_) {
    if (!part.needs_room || !behind_.admit(part.file, part.length)) continue;
    part.needs_room = false;
    start(part);
  }
  context_.loop.defer(on_change_);
}

void Writes::start(Part& part) {
  OpenFile& file = *part.file;
  part.write.times.began = std::min(part.write.times.began, io::Clock::now());
  if (file.volume.store() != nullptr) {
    write_to_store(part);
    return;
  }
  if (const auto end = file.preallocation ? file.preallocation->note_write(part.offset, part.length)
                                          : std::nullopt) {
    file.volume.submit([kept = part.file, end] { kept->preallocation->reserve(*end); });
  }
  part.writer.start(file.file.ref(), part.offset, {part.buffer.get(), part.length},
                    file.file.cache() == Cache::kNone && part.length >= kWrittenThrough);
}

io::Detached Writes::write_to_store(Part& part) {
  OpenFile& file = *part.file;
  const Result<> written = co_await file.volume.store()->data_threads().run(context_.loop, [&] {
    const std::span<const char> bytes(part.buffer.get(), part.length);
    return without_exceptions(
        [&] { return file.draft.value().upload->write(part.offset, std::as_bytes(bytes)); });
  });
  if (!written) log(Level::kError, "{}: {}", file.path, written.error().message);
  on_written(part, written ? 0 : errno_of(written.error()));
}

void Writes::on_reconfigured() {
  for (Part& part : parts_) {
    if (!part.throttled.armed()) continue;
    cancel_booking(part);
    submit(part);
  }
}

// A client does not listen for the answer to a request until it has sent all of it.
void Writes::on_tick() {
  const Duration period = context_.rulebook->options().early_reply;
  for (Write& write : requests_) {
    if (&write == receiving_ || !std::exchange(write.has_seen_tick, true) ||
        replies_.stream().backlog() >= kLowBacklog) {
      continue;
    }
    replies_.promise(write.id, 2 * period);
    write.announced = true;
    context_.loop.defer(on_change_);
  }
  if (!requests_.empty()) context_.loop.arm(tick_, period / 2);
}

void Writes::on_written(Part& part, int error) {
  OpenFile& file = *part.file;
  if (file.file.cache() == Cache::kPages) {
    behind_.on_written(file, part.offset, part.length);
  } else if (file.file.cache() == Cache::kNone) {
    const bool teaches = error == 0 && part.length >= kWrittenThrough;
    file.device.finish(part, teaches ? Outcome::kDone : Outcome::kFailed);
  }
  ++file.revision;
  if (error == 0) {
    bytes_written_ += part.length;
    context_.traffic_of(file.service).written_bytes += part.length;
    file.service.account->written_bytes.add(part.length);
  } else if (!part.write.failure) {
    part.write.failure = file.lose_write(part.offset, part.length, error);
  }
  const auto place = std::ranges::find(parts_, part.number, &Part::number);
  for (auto later = std::next(place); later != parts_.end(); ++later) {
    if (overlap(part, *later) && --later->overlapped == 0) submit(*later);
  }
  written_.splice(written_.end(), parts_, place);
  context_.loop.defer(tidy_);
}

void Writes::remove_written() {
  for (; !written_.empty(); written_.pop_front()) {
    Part& part = written_.front();
    claimed_ -= io::capacity_of(part.buffer);
    --part.write.parts;
    finish_if_done(part.write);
  }
  progressed_.notify();
  context_.loop.defer(on_change_);
}

void Writes::finish_if_done(Write& write) {
  if (write.parts == 0 && &write != receiving_) answer(write);
}

io::Detached Writes::answer(Write& write) {
  Result<> outcome = write.failure ? fail(*write.failure) : Result<>();
  for (std::size_t i = 0; write.then_sync && outcome && i < write.ranges.size(); ++i) {
    const std::shared_ptr<OpenFile>& file = write.ranges[i].file;
    if (i > 0 && file == write.ranges[i - 1].file) continue;
    outcome = co_await sync(file);
  }
  if (!write.traced.empty()) trace_.add("write", write.traced, write.times, !outcome);
  if (outcome && write.pages_from) {
    const std::string list = xroot::encode_bad_pages(write.bad_pages);
    replies_.status({write.id, xroot::RequestCode::kPageWrite, true,
                     static_cast<std::uint32_t>(list.size()), *write.pages_from},
                    write.announced, [&](char* out) { std::ranges::copy(list, out); });
  } else {
    replies_.answer(write.id, outcome.map([] { return std::string(); }), write.announced);
  }
  requests_.erase(
      std::ranges::find_if(requests_, [&](const Write& each) { return &each == &write; }));
  context_.loop.defer(on_change_);
}

io::Task<bool> Writes::settle(const OpenFile& file) {
  const std::uint64_t received = parts_received_;
  const auto is_awaited = [&](const Part& part) {
    return part.number < received && part.file.get() == &file;
  };
  while (std::ranges::any_of(parts_, is_awaited)) co_await progressed_.wait();
  co_return !file.lost_write;
}

void Writes::abandon() {
  for (auto next = parts_.begin(); next != parts_.end();) {
    const auto part = next++;
    if (part->throttled.armed()) {
      cancel_booking(*part);
    } else if (part->overlapped == 0 && !part->needs_room && !part->file->device.withdraw(*part)) {
      continue;
    }
    part->write.failure = {std::errc::operation_canceled, "the client has left"};
    written_.splice(written_.end(), parts_, part);
    context_.loop.defer(tidy_);
  }
  behind_.flush();
  if (receiving_ == nullptr) return;
  if (!filling_.empty()) drop_part();
  Write& write = *std::exchange(receiving_, nullptr);
  write.failure = {std::errc::operation_canceled, "its data has not all come"};
  finish_if_done(write);
}

bool Writes::all_answered() const {
  return parts_.empty() && written_.empty() && requests_.size() == (receiving_ != nullptr ? 1 : 0);
}

}  // namespace nrs::server
