#include "client/src/http/body_parser.hpp"

#include <algorithm>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::client {
namespace {

// Empty if there is none.
std::string_view boundary_in(std::string_view content_type) {
  constexpr std::string_view kKey = "boundary=";
  const std::string lower = io::lower_case(content_type);
  const std::size_t key = lower.find(kKey);
  if (!lower.starts_with("multipart/byteranges") || key == std::string::npos) return "";
  std::string_view value = content_type.substr(key + kKey.size());
  const bool is_quoted = value.starts_with('"');
  value.remove_prefix(is_quoted ? 1 : 0);
  return io::trim(value.substr(0, value.find(is_quoted ? '"' : ';')));
}

}  // namespace

Result<BodyParser> BodyParser::create(const ResponseHead& head, std::uint64_t file_size) {
  BodyParser parser;
  parser.file_size_ = file_size;
  const std::string_view boundary = boundary_in(head.field("content-type"));
  if (head.status() != 206) {
    parser.left_ = file_size;
  } else if (head.field("content-range").empty() && !boundary.empty()) {
    parser.boundary_ = fmt::format("--{}", boundary);
  } else if (const Result<> begun = parser.begin_part(head.field("content-range")); !begun) {
    return fail(begun.error());
  }
  return parser;
}

Result<> BodyParser::add(std::string_view bytes, const Sink& sink) {
  while (!bytes.empty()) {
    if (left_ > 0) {
      const std::string_view data = bytes.substr(0, left_);
      sink(offset_, data);
      offset_ += data.size();
      left_ -= data.size();
      bytes.remove_prefix(data.size());
      continue;
    }
    if (boundary_.empty()) return fail(std::errc::protocol_error, "it sends too many bytes");
    const std::size_t length = std::min(bytes.find('\n'), bytes.size() - 1) + 1;
    head_size_ += length;
    if (head_size_ > kMaxPartHead) {
      return fail(std::errc::protocol_error, "the header of a part is over {} bytes", kMaxPartHead);
    }
    line_ += bytes.substr(0, length);
    bytes.remove_prefix(length);
    if (!line_.ends_with('\n')) continue;
    const std::string line = std::exchange(line_, {});
    Result<> taken =
        on_line(io::trim(std::string_view(line).substr(0, line.find_first_of("\r\n"))));
    if (!taken) return taken;
  }
  return {};
}

Result<> BodyParser::on_line(std::string_view line) {
  constexpr std::string_view kField = "content-range:";
  if (state_ == State::kInPartHead) {
    if (io::lower_case(line).starts_with(kField)) content_range_ = line.substr(kField.size());
    if (!line.empty()) return {};
    state_ = State::kBeforeBoundary;
    head_size_ = 0;
    return begin_part(io::trim(std::exchange(content_range_, {})));
  }
  if (state_ == State::kAfterLastPart) return {};
  if (line == boundary_) {
    state_ = State::kInPartHead;
  } else if (line == boundary_ + "--") {
    state_ = State::kAfterLastPart;
  } else if (!line.empty() && parts_ > 0) {
    return fail(std::errc::protocol_error, "a part does not end where its range does");
  }
  return {};
}

Result<> BodyParser::begin_part(std::string_view content_range) {
  const auto range = ContentRange::parse(content_range);
  if (!range || range->length == 0) {
    return fail(std::errc::protocol_error, "malformed Content-Range '{}'",
                content_range.substr(0, 80));
  }
  if (range->file_size.value_or(file_size_) != file_size_ ||
      range->offset + range->length > file_size_) {
    return fail(std::errc::protocol_error, "the range '{}' is not of a file of {} bytes",
                content_range.substr(0, 80), file_size_);
  }
  if (++parts_ > kMaxParts) {
    return fail(std::errc::protocol_error, "it sends more than {} ranges", kMaxParts);
  }
  offset_ = range->offset;
  left_ = range->length;
  return {};
}

}  // namespace nrs::client
