#include "client/src/http/range_request.hpp"

namespace nrs::client {

RangeRequest::RangeRequest(ConnectionPool& connections, const ServerAddress& listed,
                           const Location& first, bool is_stream, VersionGuard& guard, Owner& owner)
    : first_location(first),
      is_stream_(is_stream),
      guard_(guard),
      file_size_(guard.size().value_or(0)),
      owner_(owner),
      exchange_(connections, listed, first,
                is_stream ? HttpExchange::Kind::kStream : HttpExchange::Kind::kGet, *this) {}

bool RangeRequest::resume() {
  if (outcome_ || wanted.empty() || awaits_proof_of_size()) return true;
  if (!wanted.has_any_from(body_ ? body_->offset() : 0)) return false;
  exchange_.resume();
  return true;
}

bool RangeRequest::awaits_proof_of_size() const {
  return has_no_length_ && !outcome_ && body_ && body_->offset() == file_size_;
}

void RangeRequest::take_filled(WantedRanges::Reads& reads) {
  reads.insert(reads.end(), filled_.begin(), filled_.end());
  filled_.clear();
}

std::vector<std::string> RangeRequest::request_fields() {
  is_sent_ = true;
  if (is_stream_) return {};
  asked_ = owner_.select(wanted);
  return {"Range: bytes=" + asked_.text};
}

bool RangeRequest::on_head(const ResponseHead& head) {
  body_so_far_ = begin_body(head);
  return body_.has_value();
}

Result<> RangeRequest::begin_body(const ResponseHead& head) {
  const bool is_whole = head.status() == 200 || head.status() == 203;
  if (!is_whole && (head.status() != 206 || is_stream_)) return fail(head.error());
  if (Result<> same = guard_.check(exchange_.location().server.name(), head); !same) return same;
  were_ranges_ignored_ = is_whole && !is_stream_ && asked_.size < file_size_;
  if (were_ranges_ignored_) return {};
  has_no_length_ = is_whole && !head.file_size();
  return BodyParser::create(head, file_size_).map([this](BodyParser body) {
    body_ = std::move(body);
  });
}

std::optional<std::size_t> RangeRequest::on_body(std::string_view bytes) {
  if (!is_stream_ && !has_no_length_ && wanted.empty()) return std::nullopt;
  const std::size_t filled_before = filled_.size();
  const Result<std::size_t> taken = take(bytes);
  if (taken != bytes.size() || filled_.size() > filled_before) owner_.on_request_changed();
  if (taken) return *taken;
  outcome_ = body_so_far_ = fail(taken.error());
  return std::nullopt;
}

Result<std::size_t> RangeRequest::take(std::string_view bytes) {
  BodyParser& body = body_.value();
  const std::uint64_t offset = body.offset();
  if (has_no_length_ && bytes.size() > file_size_ - offset) {
    return fail(kFileChanged, "the file is longer than it was at the open");
  }
  Result<> parsed;
  if (is_stream_) {
    const std::size_t used = fill(offset, bytes);
    if (!wanted.has_any_from(offset + bytes.size())) bytes = bytes.substr(0, used);
    parsed = guard_.check_stream(offset, bytes).and_then([&] {
      return body.add(bytes, [](std::uint64_t /*offset*/, std::string_view /*data*/) {});
    });
  } else {
    parsed = body.add(bytes, std::bind_front(&RangeRequest::fill, this));
  }
  return parsed.map([&] { return bytes.size(); });
}

std::size_t RangeRequest::fill(std::uint64_t offset, std::string_view bytes) {
  const std::size_t used = wanted.fill(offset, bytes, filled_);
  has_filled_any_ |= used > 0;
  return used;
}

void RangeRequest::on_end(Result<> outcome) {
  if (!body_so_far_) {
    outcome = body_so_far_;
  } else if (status() == 416 && asked_.ranges == 1) {
    outcome = fail(kFileChanged, "the file has shrunk since it was opened");
  } else if (outcome && has_no_length_ && !awaits_proof_of_size()) {
    outcome = fail(std::errc::connection_reset, "it has sent {} bytes of {}",
                   body_.value().offset(), file_size_);
  }
  outcome_ = std::move(outcome);
  owner_.on_request_changed();
}

}  // namespace nrs::client
