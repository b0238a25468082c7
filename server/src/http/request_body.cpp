// How an HttpConnection reads the body of a request.

#include "server/src/base/errors.hpp"
#include "server/src/http/http_connection.hpp"

namespace nrs::server {
namespace {

// Chunks are decoded from a buffer of this size.
constexpr std::size_t kChunkedInputSize = 128 << 10;

}  // namespace

bool HttpConnection::has_unread_body() const {
  return chunks_ ? !chunks_->is_done() : body_left_ > 0;
}

io::Task<Result<std::size_t>> HttpConnection::read_body(std::span<char> into) {
  assert(!into.empty());
  Result<std::size_t> size = 0;
  if (!has_unread_body()) co_return size;
  if (std::exchange(owes_continue_, false)) send_text("HTTP/1.1 100 Continue\r\n\r\n");
  if (chunks_) co_return co_await read_chunks(into);

  into = into.first(std::min<std::uint64_t>(into.size(), body_left_));
  size = input_.unread().copy(into.data(), into.size());
  input_.consume(*size);
  if (*size == 0) size = co_await receive(into);
  if (size) body_left_ -= *size;
  co_return size;
}

io::Task<Result<std::size_t>> HttpConnection::read_chunks(std::span<char> into) {
  for (;;) {
    const auto progress = chunks_->decode(input_.unread(), into);
    if (!progress) co_return fail(progress.error());
    input_.consume(progress->consumed);
    if (progress->produced > 0 || chunks_->is_done()) co_return progress->produced;
    const Result<std::size_t> size = co_await receive(input_.space(kChunkedInputSize));
    if (!size) co_return size;
    input_.commit(*size);
  }
}

io::Task<Result<std::size_t>> HttpConnection::receive(std::span<char> into) {
  expect_progress("it has stopped sending a request's body");
  receives_body_ = true;
  std::size_t size = 0;
  while (size == 0 && (stream_.receiving() || !stream_.closed())) {
    if (!stream_.receiving()) stream_.receive(into);
    co_await changed();
    size = stream_.take_received();
  }
  receives_body_ = false;
  cancel_timeout();
  if (size == 0) co_return fail(client_has_left());
  co_return size;
}

}  // namespace nrs::server
