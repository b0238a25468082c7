#include "server/src/reads.hpp"

#include <algorithm>
#include <limits>

#include "server/src/log.hpp"

namespace nrs::server {
namespace {

using xroot::Element;
using xroot::Status;

// A vector read that crosses the end of its file fails whole; a plain read is just short.
bool has_failed(const Transfer& transfer, const Piece& piece) {
  return piece.error() != 0 || (transfer.is_vector && piece.is_short());
}

Error explain_failure(const Piece& piece) {
  const std::string subject = fmt::format("{}: cannot read {} bytes at {}", piece.file().path,
                                          piece.range().length, piece.range().offset);
  if (piece.error() == 0) {
    return {std::errc::no_message_available, subject + ": past the end of the file"};
  }
  Error error = fail_errno(subject, piece.error()).value();
  log(Level::kError, "{}", error.message);
  return error;
}

}  // namespace

void Transfer::on_fetched(Piece& piece) { reads->on_fetched(*this, piece); }

Reads::Reads(Context& context, const FileTable& files, Replies& replies, io::Job& on_change)
    : context_(context), files_(files), replies_(replies), on_change_(on_change) {}

void Reads::add_read(xroot::StreamId id, const Element& range) {
  Transfer& transfer = context_.transfers.take();
  transfer.is_vector = false;
  admit(transfer, id, add_range(transfer, range));
}

void Reads::add_vector_read(xroot::StreamId id, std::string_view elements) {
  Transfer& transfer = context_.transfers.take();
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
  transfer.ranges.push_back({std::move(*file), range});
  return {};
}

void Reads::admit(Transfer& transfer, xroot::StreamId id, const Result<>& valid) {
  std::int64_t size = 0;
  for (const Transfer::Range& range : transfer.ranges) size += range.element.length;
  transfer.reads = this;
  transfer.id = id;
  transfer.is_small = std::cmp_less_equal(size, kSmallRead);
  transfer.ended = false;
  transfer.next_range = 0;
  transfers_.push_back(transfer);
  ++count_;
  ranges_ += transfer.ranges.size();
  if (valid) {
    requeue(transfer);
  } else {
    replies_.error(id, valid.error());
    end(transfer);
  }
}

// Delivering frees credit, and issuing can finish pieces at once.
void Reads::advance() {
  deliver();
  context_.pacer.offer(*this);
  deliver();
}

bool Reads::can_issue(const Lane& lane) const {
  if (lane.unissued.empty()) return false;
  if (lane.claimed < kCachedCredit) return true;
  if (context_.buffers.lent_bytes() > kLoopBufferBudget) return false;
  const Transfer& transfer = lane.unissued.front();
  if (transfer.is_small) return lane.claimed < kSmallCredit;
  return lane.claimed < kBulkCredit && !transfer.ranges[transfer.next_range].file->warm();
}

// Both issues return the bytes that they have begun to copy from the cache.
std::size_t Reads::issue(Lane& lane) {
  std::size_t copying = 0;
  while (copying < Pacer::kBytesPerTurn && can_issue(lane)) {
    Transfer& transfer = io::take_front(lane.unissued);
    // A vector read issues many elements at its turn, so that they can share a frame.
    const std::size_t turn_end = lane.claimed + Pacer::kBytesPerTurn;
    do {
      copying += issue_piece(transfer);
    } while (transfer.is_vector && !transfer.all_issued() && lane.claimed < turn_end);
    requeue(transfer);
  }
  return copying;
}

std::size_t Reads::issue_piece(Transfer& transfer) {
  auto& [file, rest] = transfer.ranges[transfer.next_range];
  const auto offset = static_cast<std::uint64_t>(rest.offset);
  const auto cut_to = [&, whole = static_cast<std::uint32_t>(rest.length)](std::uint32_t limit) {
    return transfer.is_vector ? whole : std::min(whole, limit);
  };
  std::uint32_t length = cut_to(Piece::splice_limit(offset));
  const Piece::Route route = Piece::choose_route(*file, offset, length);
  if (route == Piece::Route::kDevice) length = cut_to(kMaxDeviceRead);

  const Element range{rest.handle, static_cast<std::int32_t>(length), rest.offset};
  rest.offset += range.length;
  rest.length -= range.length;
  if (rest.length == 0) ++transfer.next_range;

  Piece& piece = context_.pieces.take(context_.loop, context_.buffers, context_.pipes);
  transfer.pieces.push_back(piece);
  piece.fetch(transfer, file, range, route);
  lane_of(transfer).claimed += piece.footprint();
  return route == Piece::Route::kCopy ? piece.footprint() : 0;
}

void Reads::on_fetched(Transfer& transfer, Piece& piece) {
  if (transfer.ended) {
    release(transfer, piece);
    release_if_spent(transfer);
  } else if (&piece == &transfer.pieces.front()) {
    lane_of(transfer).deliverable.push_back(transfer);
  }
  context_.loop.defer(on_change_);
}

// Puts a transfer at the back of each queue that it has work for and is not in.
void Reads::requeue(Transfer& transfer) {
  Lane& lane = lane_of(transfer);
  if (!transfer.all_issued() && !transfer.io::Link<Unissued>::is_linked()) {
    // Past the size that the file had, each piece is probably the last, so go one at a time.
    const auto& [file, rest] = transfer.ranges[transfer.next_range];
    if (transfer.pieces.empty() || std::cmp_less(rest.offset, file->file.size())) {
      lane.unissued.push_back(transfer);
    }
  }
  if (!transfer.pieces.empty() && transfer.pieces.front().done() &&
      !transfer.io::Link<Deliverable>::is_linked()) {
    lane.deliverable.push_back(transfer);
  }
}

// Each round is small frames up to the low mark and then one bulk frame, so neither lane starves.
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
  bool is_last = true;
  if (has_failed(transfer, transfer.pieces.front())) {
    replies_.error(transfer.id, explain_failure(transfer.pieces.front()));
  } else {
    is_last = transfer.is_vector ? send_elements(transfer) : send_segment(transfer);
  }
  if (is_last) {
    end(transfer);
  } else {
    requeue(transfer);
  }
}

// Returns whether the reply is complete.
bool Reads::send_segment(Transfer& transfer) {
  Piece& piece = transfer.pieces.front();
  const bool is_last =
      piece.is_short() || (transfer.all_issued() && &piece == &transfer.pieces.back());
  replies_.frame(transfer.id, is_last ? Status::kOk : Status::kOkSoFar, piece.take_data());
  release(transfer, piece);
  return is_last;
}

// Sends the elements that are ready as one frame. Returns whether the reply is complete.
bool Reads::send_elements(Transfer& transfer) {
  std::size_t size = 0;
  auto stop = transfer.pieces.begin();
  for (; stop != transfer.pieces.end() && stop->done() && !has_failed(transfer, *stop); ++stop) {
    const std::size_t grown =
        size + Element::kSize + static_cast<std::size_t>(stop->range().length);
    if (size > 0 && grown > kMaxDeviceRead) break;
    size = grown;
  }
  const bool is_last = transfer.all_issued() && stop == transfer.pieces.end();

  const xroot::ResponseHeader header{transfer.id, is_last ? Status::kOk : Status::kOkSoFar,
                                     static_cast<std::uint32_t>(size)};
  replies_.stream().send(xroot::view(header.encode()));
  while (transfer.pieces.begin() != stop) {
    Piece& piece = transfer.pieces.front();
    replies_.stream().send(xroot::view(piece.range().encode()), piece.take_data());
    release(transfer, piece);
  }
  return is_last;
}

void Reads::abandon() {
  for (auto next = transfers_.begin(); next != transfers_.end();) {
    Transfer& transfer = *next++;
    if (!transfer.ended) end(transfer);
  }
}

void Reads::end(Transfer& transfer) {
  transfer.ended = true;
  transfer.io::Link<Unissued>::unlink();
  transfer.io::Link<Deliverable>::unlink();
  for (auto next = transfer.pieces.begin(); next != transfer.pieces.end();) {
    Piece& piece = *next++;
    if (piece.abandon()) release(transfer, piece);
  }
  release_if_spent(transfer);
}

void Reads::release(Transfer& transfer, Piece& piece) {
  lane_of(transfer).claimed -= piece.footprint();
  piece.unlink();
  piece.reset();
  context_.pieces.give_back(piece);
}

void Reads::release_if_spent(Transfer& transfer) {
  if (!transfer.pieces.empty()) return;
  --count_;
  ranges_ -= transfer.ranges.size();
  transfer.ranges.clear();
  transfer.io::Link<>::unlink();
  context_.transfers.give_back(transfer);
}

}  // namespace nrs::server
