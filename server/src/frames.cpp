#include "server/src/frames.hpp"

#include <algorithm>

#include "server/src/limits.hpp"
#include "server/src/log.hpp"

namespace nrs::server {
namespace {

using namespace std::chrono_literals;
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
    return {std::errc::result_out_of_range, subject + ": past the end of the file"};
  }
  Error error = fail_errno(subject, piece.error()).value();
  log(Level::kError, "{}", error.message);
  return error;
}

xroot::ResponseHeader data_header(const Transfer& transfer, bool is_last, std::size_t size) {
  return {transfer.id, is_last ? Status::kOk : Status::kOkSoFar, static_cast<std::uint32_t>(size)};
}

bool is_at_last_segment(const Transfer& transfer) {
  const Piece& piece = transfer.pieces.front();
  return piece.is_short() || (transfer.all_issued() && &piece == &transfer.pieces.back());
}

// The SpliceGuard ends a reply that has spliced data.
bool is_held_open(const Transfer& transfer, const io::Payload& last) {
  return last.pipe || transfer.progress.spliced_until > 0;
}

SentFrame send_bare(Replies& replies, Transfer& transfer) {
  Piece& piece = transfer.pieces.front();
  const bool is_last = is_at_last_segment(transfer);
  io::Payload data = piece.take_data();
  const bool is_spliced = data.pipe != nullptr;
  const bool is_held = is_last && piece.error() == 0 && is_held_open(transfer, data);
  transfer.outlet->on_data(std::move(data), piece.error(), is_last && !is_held);
  if (is_spliced) transfer.progress.spliced_until = replies.stream().bytes_queued();
  return {1, is_last, is_held};
}

SentFrame send_segment(Replies& replies, Transfer& transfer) {
  Piece& piece = transfer.pieces.front();
  const bool is_last = is_at_last_segment(transfer);
  io::Payload data = piece.take_data();
  const bool is_held = is_last && is_held_open(transfer, data);
  if (transfer.is_paged) {
    const auto offset = static_cast<std::uint64_t>(piece.range().offset);
    const auto size = static_cast<std::uint32_t>(xroot::paged_size(offset, data.size));
    replies.status(
        {transfer.id, xroot::RequestCode::kPageRead, is_last, size, piece.range().offset},
        transfer.progress.announced,
        [&](char* out) { xroot::add_crcs(offset, data.bytes(), out); });
  } else {
    const bool is_spliced = data.pipe != nullptr;
    const xroot::ResponseHeader header = data_header(transfer, is_last && !is_held, data.size);
    replies.begin_frame(header, transfer.progress.announced, std::move(data));
    if (is_spliced) transfer.progress.spliced_until = replies.stream().bytes_queued();
  }
  return {1, is_last, is_held};
}

// All the elements that are ready share a frame.
SentFrame send_elements(Replies& replies, Transfer& transfer) {
  std::size_t size = 0;
  auto stop = transfer.pieces.begin();
  for (; stop != transfer.pieces.end() && stop->done() && !has_failed(transfer, *stop); ++stop) {
    const std::size_t grown =
        size + Element::kSize + static_cast<std::size_t>(stop->range().length);
    if (size > 0 && grown > kMaxDeviceRead) break;
    size = grown;
  }
  SentFrame sent{.is_last = transfer.all_issued() && stop == transfer.pieces.end()};
  replies.begin_frame(data_header(transfer, sent.is_last, size), transfer.progress.announced);
  for (auto piece = transfer.pieces.begin(); piece != stop; ++piece, ++sent.pieces) {
    replies.stream().send(xroot::view(piece->range().encode()), piece->take_data());
  }
  return sent;
}

std::string whole_seconds(Duration time, std::chrono::seconds most) {
  const auto seconds = std::clamp(std::chrono::ceil<std::chrono::seconds>(time), 1s, most);
  return std::string(xroot::view(xroot::pack(static_cast<std::int32_t>(seconds.count()))));
}

}  // namespace

SentFrame send_frame(Replies& replies, Transfer& transfer) {
  transfer.progress.replying = true;
  if (transfer.outlet != nullptr) return send_bare(replies, transfer);
  if (const Piece& first = transfer.pieces.front(); has_failed(transfer, first)) {
    replies.frame(transfer.id, Status::kError, xroot::encode_error(explain_failure(first)),
                  transfer.progress.announced);
    return {0, true};
  }
  return transfer.is_vector ? send_elements(replies, transfer) : send_segment(replies, transfer);
}

// Coming back when half the queue has gone keeps the device from running dry.
void send_deferral(Replies& replies, const Transfer& transfer, Duration expected) {
  replies.frame(transfer.id, Status::kWait,
                whole_seconds(expected / 2, 30s) + "the device's queue is full",
                transfer.progress.announced);
}

// Twice the estimate, because a client may give up when the time has passed.
void send_early_reply(Replies& replies, Transfer& transfer, Duration expected) {
  replies.promise(transfer.id, 2 * expected);
  transfer.progress.announced = true;
  transfer.progress.silent_ticks = 0;
}

}  // namespace nrs::server
