#pragma once

#include <memory>
#include <span>

#include "io/src/http/request.hpp"

namespace nrs::http {

/// Takes the chunked transfer coding off a request's body as it arrives.
class ChunkedDecoder {
 public:
  /// Of the line before a chunk, and of the last chunk with the trailer.
  static constexpr std::size_t kMaxFraming = 8 << 10;

  struct Progress {
    std::size_t consumed = 0;
    std::size_t produced = 0;
  };

  ChunkedDecoder();
  ~ChunkedDecoder();

  /// Goes as far as `input` and the room in `into` allow. The next input must begin with what was
  /// not consumed.
  Result<Progress> decode(std::string_view input, std::span<char> into);
  [[nodiscard]] bool is_done() const;
  /// The fields after the body, as its other_fields.
  [[nodiscard]] const Request& trailer() const;

 private:
  class Parser;
  std::unique_ptr<Parser> parser_;
};

}  // namespace nrs::http
