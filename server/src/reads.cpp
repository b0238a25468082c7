#include "server/src/reads.hpp"

#include <algorithm>
#include <limits>

#include "io/src/xroot/pages.hpp"
#include "server/src/frames.hpp"

namespace nrs::server {
namespace {

using xroot::Element;

// Reads are looked over this many times in each early-reply period.
constexpr unsigned kTicksToEarlyReply = 4;

std::size_t footprint_of(const Transfer& transfer) {
  return sizeof(Transfer) + transfer.ranges.size() * sizeof(Transfer::Range);
}

// All pieces of a request share its deadline. Zero means that it has none.
Duration time_left(const Transfer& transfer) {
  if (!transfer.lane->kind.has_deadline) return Duration::zero();
  return std::max<Duration>(transfer.deadline - io::Clock::now(), Duration(1));
}

// An element is never cut, and a page is not either.
std::uint32_t next_length(const Transfer& transfer, std::uint32_t limit) {
  const Element& rest = transfer.next_range().element;
  const auto whole = static_cast<std::uint32_t>(rest.length);
  if (transfer.is_vector || whole <= limit) return whole;
  if (!transfer.is_paged) return limit;
  const std::size_t skew = static_cast<std::size_t>(rest.offset) % xroot::kPageSize;
  const std::size_t pages = std::max<std::size_t>((skew + limit) / xroot::kPageSize, 1);
  return std::min(whole, static_cast<std::uint32_t>(pages * xroot::kPageSize - skew));
}

std::uint32_t at_most(std::uint32_t limit, std::uint64_t other) {
  return static_cast<std::uint32_t>(std::min<std::uint64_t>(limit, other));
}

// A read that asks for more than the file has should not be charged for it.
std::uint32_t cut_at_end(const OpenFile& file, std::uint64_t offset, std::uint32_t limit) {
  if (offset > file.file.size()) return limit;
  return at_most(limit, std::max<std::uint64_t>(file.file.size() - offset, 1));
}

std::uint32_t longest_piece(const Transfer& transfer, const Piece* extent) {
  const auto& [file, rest] = transfer.next_range();
  const auto offset = static_cast<std::uint64_t>(rest.offset);
  std::uint32_t limit = Piece::splice_limit(offset);
  if (file->service.throttle) {
    limit = cut_at_end(*file, offset, limit);
  } else if (extent != nullptr && !ReadAhead::is_in_cache(*extent)) {
    limit = kMaxDeviceRead;
  } else if (transfer.splice_end >= offset + Piece::kMinSplice) {
    limit = at_most(limit, transfer.splice_end - offset);
  }
  return extent != nullptr ? at_most(limit, extent->end() - offset) : limit;
}

// The pieces of a long read end where extents do, and so share no page.
std::uint32_t longest_device_read(const Element& rest) {
  if (std::cmp_less_equal(rest.length, kMaxDeviceRead)) return kMaxDeviceRead;
  return kMaxDeviceRead - static_cast<std::uint32_t>(rest.offset % kMaxDeviceRead);
}

bool is_past_known_end(const Transfer& transfer) {
  const auto& [file, rest] = transfer.next_range();
  return std::cmp_greater_equal(rest.offset, file->file.size());
}

}  // namespace

void Transfer::on_fetched(Piece& piece) { reads->on_fetched(*this, piece); }

bool Transfer::has_room(const Piece& piece) { return reads->has_room_for(*this, piece); }

void Transfer::on_parked(Piece& /*piece*/) { reads->on_parked(); }

Reads::Reads(Context& context, const FileTable& files, ReadAhead& read_ahead, Trace& trace,
             Replies& replies, io::Job& on_change)
    : context_(context),
      files_(files),
      replies_(replies),
      on_change_(on_change),
      read_ahead_(read_ahead),
      trace_(trace) {}

Transfer& Reads::take_transfer() {
  Transfer& fresh = context_.transfers.take();
  fresh.is_paged = fresh.is_vector = false;
  fresh.outlet = nullptr;
  fresh.traced.clear();
  return fresh;
}

void Reads::add_bare_read(std::shared_ptr<OpenFile> file, std::uint64_t offset,
                          std::uint32_t length, Transfer::Outlet& outlet) {
  Transfer& transfer = take_transfer();
  transfer.outlet = &outlet;
  context_.rulebook->refresh(file->service);
  transfer.ranges.push_back(
      {std::move(file), {0, static_cast<std::int32_t>(length), static_cast<std::int64_t>(offset)}});
  admit(transfer, 0, {});
}

void Reads::add_read(xroot::StreamId id, const Element& range, bool is_paged) {
  Transfer& transfer = take_transfer();
  transfer.is_paged = is_paged;
  admit(transfer, id, add_range(transfer, range));
}

void Reads::add_vector_read(xroot::StreamId id, std::string_view elements) {
  Transfer& transfer = take_transfer();
  transfer.is_vector = true;
  Result<> valid;
  if (elements.empty() || elements.size() % Element::kSize != 0) {
    valid = fail(std::errc::invalid_argument, "a vector read needs a whole number of elements");
  } else if (elements.size() > Element::kMaxCount * Element::kSize) {
    valid = fail(std::errc::filename_too_long, "a vector read can have {} elements at most",
                 Element::kMaxCount);
  }
  for (; valid && !elements.empty(); elements.remove_prefix(Element::kSize)) {
    valid = add_range(transfer, Element::decode(elements.data()));
  }
  admit(transfer, id, valid);
}

Result<> Reads::add_range(Transfer& transfer, const Element& range) {
  // Leaves room to widen a range for O_DIRECT.
  constexpr std::int64_t kMaxOffset = std::numeric_limits<std::int64_t>::max() - (1LL << 32U);
  if (range.length < 0 || range.offset < 0 || range.offset > kMaxOffset) {
    return fail(std::errc::invalid_argument, "cannot read {} bytes at {}", range.length,
                range.offset);
  }
  if (transfer.is_vector && std::cmp_greater(range.length, Element::kMaxLength)) {
    return fail(std::errc::not_enough_memory, "an element can have {} bytes at most",
                Element::kMaxLength);
  }
  auto file = files_.find(range.handle);
  if (!file) return fail(file.error());
  if (!(*file)->is_readable) {
    return fail(std::errc::permission_denied, "this client may not read {}", (*file)->path);
  }
  context_.rulebook->refresh((*file)->service);
  if (!transfer.ranges.empty() &&
      transfer.ranges[0].file->service.class_id != (*file)->service.class_id) {
    return fail(std::errc::invalid_argument, "the files of a vector read must be in one class");
  }
  transfer.ranges.push_back({std::move(*file), range});
  return {};
}

void Reads::admit(Transfer& transfer, xroot::StreamId id, const Result<>& valid) {
  transfer.reads = this;
  transfer.id = id;
  transfer.progress = {};
  transfers_.push_back(transfer);
  ++count_;
  ranges_ += transfer.ranges.size();
  context_.memory.request_bytes += footprint_of(transfer);
  if (!valid) {
    replies_.error(id, valid.error());
    end(transfer);
    return;
  }
  if (trace_.is_on()) {
    transfer.times = {io::Clock::now()};
    for (const auto& [file, range] : transfer.ranges) {
      transfer.traced.push_back({file->path, static_cast<std::uint64_t>(range.offset),
                                 static_cast<std::uint64_t>(range.length)});
    }
  }
  if (const auto& [file, range] = transfer.ranges[0]; !transfer.is_vector && range.length > 0) {
    file->run.note(static_cast<std::uint64_t>(range.offset),
                   static_cast<std::uint64_t>(range.length));
  }
  transfer.splice_end = splice_end_of(transfer);
  transfer.lane = &choose_lane(transfer);
  if (transfer.lane->kind.has_deadline) {
    transfer.deadline = io::Clock::now() + transfer.ranges[0].file->service.limit;
  }
  requeue(transfer);
  if (may_reply_early_ && !tick_.armed()) {
    context_.loop.arm(tick_, context_.rulebook->options().early_reply / kTicksToEarlyReply);
  }
}

Lane& Reads::choose_lane(const Transfer& transfer) {
  std::int64_t size = 0;
  for (const Transfer::Range& range : transfer.ranges) size += range.element.length;
  const OpenFile& file = *transfer.ranges.front().file;
  const Lane::Kind kind{&file.device, file.service.class_id, file.service.limit > Duration::zero(),
                        std::cmp_less_equal(size, kSmallRead),
                        file.service.throttle.of_user != nullptr};
  const auto found = std::ranges::find(lanes_, kind, &Lane::kind);
  return found != lanes_.end() ? *found : lanes_.emplace_back(kind, context_.loop, on_change_);
}

bool Reads::may_splice(OpenFile& file, std::uint64_t length) {
  if (length < Piece::kMinSplice || !file.may_splice() ||
      file.file.cache() == io::File::Cache::kNone || !guard_.copied_tail()) {
    return false;
  }
  return file.is_settled = file.is_unchanged();
}

std::uint64_t Reads::splice_end_of(const Transfer& transfer) {
  const auto& [file, range] = transfer.ranges.front();
  const auto length = static_cast<std::uint64_t>(range.length);
  if (transfer.is_vector || transfer.is_paged || !may_splice(*file, length)) return 0;
  const std::uint64_t end =
      std::min(static_cast<std::uint64_t>(range.offset) + length, file->file.size());
  return end - std::min<std::uint64_t>(end, guard_.copied_tail().value_or(0));
}

// Delivering frees credit, and issuing can finish pieces at once.
void Reads::advance() {
  lacks_buffer_ = false;
  deliver();
  context_.pacer.offer(*this);
  deliver();
  if (has_parked_ && replies_.stream().backlog() < kLowBacklog) resume_parked();
}

bool Reads::has_work() const {
  return std::ranges::any_of(lanes_, [this](const Lane& lane) { return can_issue(lane); });
}

std::size_t Reads::start_work() {
  std::size_t total = 0;
  for (Lane& lane : lanes_) {
    std::size_t copying = 0;
    while (copying < Pacer::kBytesPerTurn && can_issue(lane)) {
      copying += issue_piece(lane.unissued.front());
    }
    total += copying;
  }
  if (undispatched_ != nullptr) std::exchange(undispatched_, nullptr)->dispatch();
  return total;
}

bool Reads::can_issue(const Lane& lane) const {
  if (lane.unissued.empty() || lane.throttled() || lacks_buffer_) return false;
  if (lane.claimed > 0 && context_.memory.is_scarce()) return false;
  if (lane.claimed < kCachedCredit) return true;
  if (context_.memory.is_low()) return false;
  if (lane.kind.has_deadline && lane.claimed < kSmallCredit) return true;
  if (lane.kind.is_small) return small_.claimed < kSmallCredit;
  const Transfer& next = lane.unissued.front();
  return bulk_.claimed < (next.is_vector ? kVectorCredit : kBulkCredit) &&
         !next.next_range().file->warmth.is_warm();
}

// Returns the bytes that it has begun to copy from the cache.
std::size_t Reads::issue_piece(Transfer& transfer) {
  const auto& [file, rest] = transfer.next_range();
  context_.rulebook->refresh(file->service);
  const auto offset = static_cast<std::uint64_t>(rest.offset);
  Piece* extent =
      transfer.is_vector || rest.length == 0 ? nullptr : read_ahead_.find(*file, offset);
  const bool is_scarce = context_.memory.is_scarce();
  std::uint32_t limit = longest_piece(transfer, extent);
  if (is_scarce) limit = at_most(limit, context_.memory.largest_buffer());

  std::uint32_t length = next_length(transfer, limit);
  if (!may_take_buffer(length)) {
    lacks_buffer_ = true;
    return 0;
  }
  const bool is_first = transfer.progress.next_range == 0 && transfer.progress.issued_bytes == 0;
  if (!transfer.lane->passes(file->service.throttle, length, is_first ? 1 : 0)) return 0;
  if (is_first && !transfer.traced.empty()) transfer.times.began = io::Clock::now();

  if (extent != nullptr) {
    const bool is_at_hand = extent->done();
    const xroot::Element range{rest.handle, static_cast<std::int32_t>(length), rest.offset};
    const Piece& piece = read_ahead_.serve(*extent, transfer, range, transfer.pieces);
    count_issued(transfer, piece, /*is_from_device=*/true);
    return is_at_hand && !piece.done() ? piece.footprint() : 0;
  }

  Piece::Route route = Piece::choose_route(*file, offset, length);
  const bool is_from_device = route == Piece::Route::kDevice;
  if (is_from_device && is_first && !accept_at_device(transfer, *file)) return 0;
  if (is_from_device && !file->service.throttle && !is_scarce) {
    length = next_length(transfer, longest_device_read(rest));
  }
  if (is_from_device && transfer.is_vector) route = put_off_dispatch(file->device);
  Piece& piece = context_.take_piece();
  transfer.pieces.push_back(piece);
  piece.fetch(transfer, file, {rest.handle, static_cast<std::int32_t>(length), rest.offset}, route,
              time_left(transfer));
  count_issued(transfer, piece, is_from_device);
  return is_from_device || piece.done() ? 0 : piece.footprint();
}

// Of two reads that share a page, the kernel starts the second only when the first has ended. So
// the adjacent elements of a vector read must all be queued before any is dispatched.
Piece::Route Reads::put_off_dispatch(Device& device) {
  if (undispatched_ != nullptr && undispatched_ != &device) undispatched_->dispatch();
  undispatched_ = &device;
  return Piece::Route::kDeviceLater;
}

// A read that has begun is never deferred; the connection's credit bounds what it adds.
bool Reads::accept_at_device(Transfer& transfer, const OpenFile& file) {
  const Options& options = context_.rulebook->options();
  const auto [queued, is_heavy, expected_wait] =
      file.device.outlook(file.service.class_id, file.service.tenant);
  // Users who have little of the queue may take as much again, between them.
  const std::size_t most = std::size_t{options.max_queued} * (is_heavy ? 1 : 2);
  const bool is_full = queued >= most && transfer.outlet == nullptr;
  if (is_full) {
    send_deferral(replies_, transfer, expected_wait);
    end(transfer);
    context_.loop.defer(on_change_);
  } else if (may_reply_early_ && expected_wait > options.early_reply) {
    send_early_reply(replies_, transfer, expected_wait);
    context_.loop.defer(on_change_);
  }
  return !is_full;
}

void Reads::count_issued(Transfer& transfer, const Piece& piece, bool is_from_device) {
  Lane& lane = *transfer.lane;
  lane.claimed += piece.footprint();
  group_of(lane).claimed += piece.footprint();

  auto& [file, rest] = transfer.ranges[transfer.progress.next_range];
  rest.offset += piece.range().length;
  rest.length -= piece.range().length;
  if (rest.length == 0) ++transfer.progress.next_range;

  // A turn at the device is long, so that a client's reads of one file reach it in order. A turn
  // at the cache need only let the elements of a vector read share a frame.
  const std::size_t long_turn = transfer.is_vector ? kVectorCredit : kBulkCredit;
  const std::size_t turn =
      is_from_device || read_ahead_.is_active(*file) ? long_turn : Pacer::kBytesPerTurn;
  const std::size_t before = transfer.progress.issued_bytes;
  transfer.progress.issued_bytes += piece.length();
  if (transfer.all_issued() || before / turn != transfer.progress.issued_bytes / turn ||
      is_past_known_end(transfer)) {
    transfer.io::Link<Unissued>::unlink();
    requeue(transfer);
  }
  if (!transfer.is_vector) read_ahead_.advance(file, piece, is_from_device);
}

void Reads::on_fetched(Transfer& transfer, Piece& piece) {
  if (transfer.progress.ended) {
    release(transfer, piece);
    release_if_spent(transfer);
  } else {
    bytes_read_ += piece.size();
    context_.traffic_of(piece.file().service).read_bytes += piece.size();
    piece.file().service.account->read_bytes.add(piece.size());
    if (&piece == &transfer.pieces.front()) {
      group_of(*transfer.lane).deliverable.push_back(transfer);
    }
  }
  context_.loop.defer(on_change_);
}

// Puts a transfer at the back of each queue that it has work for and is not in.
void Reads::requeue(Transfer& transfer) {
  // Past the size that the file had, each piece is probably the last, so go one at a time.
  if (!transfer.all_issued() && !transfer.io::Link<Unissued>::is_linked() &&
      (transfer.pieces.empty() || !is_past_known_end(transfer))) {
    transfer.lane->unissued.push_back(transfer);
  }
  if (!transfer.pieces.empty() && transfer.pieces.front().done() &&
      !transfer.io::Link<Deliverable>::is_linked()) {
    group_of(*transfer.lane).deliverable.push_back(transfer);
  }
}

// Each round is small frames up to the low mark and then one bulk frame, so neither kind starves.
void Reads::deliver() {
  const auto has_room = [this] { return replies_.stream().backlog() < kLowBacklog; };
  while (has_room()) {
    while (has_room() && !small_.deliverable.empty()) {
      deliver_frame(io::take_front(small_.deliverable));
    }
    if (bulk_.deliverable.empty()) return;
    deliver_frame(io::take_front(bulk_.deliverable));
  }
}

void Reads::deliver_frame(Transfer& transfer) {
  if (!transfer.progress.replying) {
    transfer.times.began = std::max(transfer.times.began, transfer.pieces.front().turn_at());
  }
  const SentFrame sent = send_frame(replies_, transfer);
  if (sent.is_last && !transfer.traced.empty()) {
    trace_.add("read", transfer.traced, transfer.times, /*has_failed=*/sent.pieces == 0);
  }
  for (std::size_t i = 0; i < sent.pieces; ++i) release(transfer, transfer.pieces.front());
  if (sent.is_held) guard_.hold(transfer);
  if (sent.is_last) {
    end(transfer);
  } else {
    requeue(transfer);
  }
}

// This catches the waits that no estimate foresees: a limit, a small share, a device that hangs.
void Reads::on_tick() {
  const Duration period = context_.rulebook->options().early_reply;
  for (Transfer& transfer : transfers_) {
    Transfer::Progress& progress = transfer.progress;
    if (progress.ended || progress.replying || ++progress.silent_ticks < kTicksToEarlyReply) {
      continue;
    }
    if (replies_.stream().backlog() < kLowBacklog) send_early_reply(replies_, transfer, period);
    context_.loop.defer(on_change_);
  }
  if (!transfers_.empty()) context_.loop.arm(tick_, period / kTicksToEarlyReply);
}

void Reads::on_reconfigured() {
  for (Lane& lane : lanes_) lane.cancel_booking();
  if (tick_.armed()) on_tick();
  context_.loop.defer(on_change_);
}

void Reads::abandon() {
  guard_.abandon();
  for (Lane& lane : lanes_) lane.cancel_booking();
  for (auto next = transfers_.begin(); next != transfers_.end();) {
    Transfer& transfer = *next++;
    if (!transfer.progress.ended) end(transfer);
  }
}

void Reads::end(Transfer& transfer) {
  transfer.progress.ended = true;
  transfer.io::Link<Unissued>::unlink();
  transfer.io::Link<Deliverable>::unlink();
  for (auto next = transfer.pieces.begin(); next != transfer.pieces.end();) {
    Piece& piece = *next++;
    if (piece.abandon()) release(transfer, piece);
  }
  release_if_spent(transfer);
}

void Reads::release(Transfer& transfer, Piece& piece) {
  transfer.lane->claimed -= piece.footprint();
  group_of(*transfer.lane).claimed -= piece.footprint();
  context_.give_back(piece);
}

void Reads::release_if_spent(Transfer& transfer) {
  if (!transfer.pieces.empty()) return;
  --count_;
  ranges_ -= transfer.ranges.size();
  context_.memory.request_bytes -= footprint_of(transfer);
  transfer.ranges.clear();
  transfer.io::Link<>::unlink();
  context_.transfers.give_back(transfer);
}

}  // namespace nrs::server
