#include "client/src/connection/reply_receiver.hpp"

#include <algorithm>
#include <cassert>
#include <utility>

#include "io/src/fail.hpp"

namespace nrs::client {

// It grows as bytes arrive, not by what a header claims.
std::span<char> TextReceiver::window(std::size_t coming) {
  constexpr std::size_t kMaxGrowth = 64 << 10;
  if (coming > limit_ - size_) return {};
  text_.resize(size_ + std::min(coming, kMaxGrowth));
  return std::span(text_).subspan(size_);
}

bool TextReceiver::commit(std::size_t count) {
  size_ += count;
  assert(size_ <= text_.size());
  return true;
}

std::string TextReceiver::take() {
  text_.resize(std::exchange(size_, 0));
  return std::exchange(text_, {});
}

void DataReceiver::reset(bool discards, bool checks_pages) {
  pages_.reset();
  if (checks_pages) pages_.emplace();
  discards_ = discards;
  ranges_.clear();
  data_ = {};
  begun_ = header_size_ = 0;
}

void DataReceiver::expect(xroot::FileHandle handle, std::uint64_t offset,
                          std::span<std::byte> into) {
  ranges_.push_back(
      {{handle, static_cast<std::int32_t>(into.size()), static_cast<std::int64_t>(offset)},
       reinterpret_cast<char*>(into.data())});
}

xroot::Request DataReceiver::request() {
  assert(pages_ ? ranges_.size() == 1 : !ranges_.empty());
  if (ranges_.size() == 1) {
    const xroot::Element& range = ranges_[0].element;
    begin(range);
    xroot::Request request = xroot::read_request(range);
    if (pages_) {
      pages_.emplace(range.offset, range.length);
      request.code = xroot::RequestCode::kPageRead;
    }
    return request;
  }
  xroot::Request request{xroot::RequestCode::kReadv};
  for (const ExpectedRange& expected : ranges_) {
    request.payload += xroot::view(expected.element.encode());
  }
  return request;
}

Result<> DataReceiver::outcome(const Result<ReplyEnd>& answer) const {
  if (!answer) return fail(answer.error());
  if (answer->redirect) return fail(std::errc::io_error, "the server redirected a read");
  if (pages_ && !pages_->bad_pages().empty()) {
    return fail(std::errc::io_error, "the page at {} has failed its CRC",
                pages_->bad_pages().front().offset);
  }
  if (!complete()) return fail(std::errc::io_error, "the file has shrunk since it was opened");
  return {};
}

std::span<char> DataReceiver::window(std::size_t coming) {
  if (complete()) return {};
  static std::array<char, 4 << 20> scratch;  // never touched, so it takes no memory
  std::span<char> room = data_.empty() ? std::span(header_).subspan(header_size_) : data_;
  if (discards()) room = std::span(scratch).first(std::min(room.size(), scratch.size()));
  return room.first(std::min(coming, room.size()));
}

bool DataReceiver::begin_pages(std::int64_t offset) {
  return pages_ && std::cmp_equal(offset, pages_->offset());
}

// CRCs arrive in the caller's memory too, and are taken out at once.
bool DataReceiver::commit(std::size_t count) {
  assert(count <= (data_.empty() ? header_.size() - header_size_ : data_.size()));
  if (!data_.empty()) {
    if (pages_) count = discards_ ? pages_->skip(count) : pages_->strip(data_.first(count));
    data_ = data_.subspan(count);
    return true;
  }
  header_size_ += count;
  if (header_size_ < header_.size()) return true;
  header_size_ = 0;
  return begin(xroot::Element::decode(header_.data()));
}

// A server may answer the elements in any order.
bool DataReceiver::begin(const xroot::Element& element) {
  const std::span<ExpectedRange> waiting = std::span(ranges_).subspan(begun_);
  const auto found = std::ranges::find_if(waiting, [&](const ExpectedRange& expected) {
    return expected.element.offset == element.offset && expected.element.length == element.length;
  });
  if (found == waiting.end()) return false;
  data_ = {found->into, static_cast<std::size_t>(element.length)};
  std::swap(*found, waiting.front());
  ++begun_;
  return true;
}

}  // namespace nrs::client
