#include "io/src/http/chunked.hpp"

#include "io/src/fail.hpp"
#include "io/src/http/parser.hpp"

namespace nrs::http {

class ChunkedDecoder::Parser final : public RequestParser {
 public:
  // Beast takes a body only after a head.
  Parser() {
    constexpr std::string_view kHead = "PUT / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n";
    body_limit(INT64_MAX);
    Code ignored;
    put(boost::asio::const_buffer(kHead.data(), kHead.size()), ignored);
    trailer.other_fields.clear();
  }

  std::span<char> room;
  std::uint64_t left_in_chunk = 0;
  Request trailer;

 private:
  void on_chunk_header_impl(std::uint64_t size, Text /*extensions*/, Code& /*error*/) override {
    left_in_chunk = size;
  }
  std::size_t on_chunk_body_impl(std::uint64_t /*left*/, Text body, Code& /*error*/) override {
    const std::size_t size = body.copy(room.data(), room.size());
    room = room.subspan(size);
    left_in_chunk -= size;
    return size;
  }
  void on_field_impl(boost::beast::http::field /*name*/, Text spelling, Text value,
                     Code& /*error*/) override {
    trailer.other_fields.append(spelling.data(), spelling.size()).append(":");
    trailer.other_fields.append(value.data(), value.size()).append("\n");
  }
};

ChunkedDecoder::ChunkedDecoder() : parser_(std::make_unique<Parser>()) {}
ChunkedDecoder::~ChunkedDecoder() = default;

Result<ChunkedDecoder::Progress> ChunkedDecoder::decode(std::string_view input,
                                                        std::span<char> into) {
  parser_->room = into;
  std::size_t consumed = 0;
  while (consumed < input.size() && !parser_->room.empty() && !is_done()) {
    const std::string_view next =
        input.substr(consumed, parser_->left_in_chunk > 0 ? input.size() : kMaxFraming);
    boost::beast::error_code error;
    const std::size_t taken =
        parser_->put(boost::asio::const_buffer(next.data(), next.size()), error);
    consumed += taken;
    if (!error || (error == boost::beast::http::error::need_more && taken > 0)) continue;
    if (error != boost::beast::http::error::need_more) {
      return fail(std::errc::invalid_argument, "a chunk is malformed: {}", error.message());
    }
    if (next.size() < kMaxFraming) break;
    return fail(std::errc::invalid_argument, "a chunk's first line or the trailer is over {} bytes",
                kMaxFraming);
  }
  return Progress{consumed, into.size() - parser_->room.size()};
}

bool ChunkedDecoder::is_done() const { return parser_->is_done(); }
const Request& ChunkedDecoder::trailer() const { return parser_->trailer; }

}  // namespace nrs::http
