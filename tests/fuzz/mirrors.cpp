// What the client reads of HTTP sources: their responses, and the Metalinks that name them.
#include <algorithm>
#include <fstream>

#include "client/src/connection/url.hpp"
#include "client/src/copy/metalink.hpp"
#include "client/src/http/body_parser.hpp"
#include "client/src/http/version_guard.hpp"
#include "client/src/http/wanted_ranges.hpp"
#include "client/src/read/piece_hashes.hpp"
#include "tests/fuzz/harness.hpp"

namespace nrs::fuzz {
namespace {

constexpr std::uint64_t kMirroredSize = 100;

// Gives what the body has put into two ranges that overlap, and how many reads it has filled.
std::pair<std::string, std::size_t> take_body(client::BodyParser parser, std::string_view body,
                                              std::size_t block) {
  std::string memory(40, '?');
  const std::span<std::byte> bytes = std::as_writable_bytes(std::span(memory));
  client::WantedRanges wanted;
  wanted.add(std::make_shared<client::HttpRead>(), {0, bytes.first(10)});
  wanted.add(std::make_shared<client::HttpRead>(), {5, bytes.last(30)});
  client::WantedRanges::Reads filled;
  const auto fill = [&](std::uint64_t offset, std::string_view data) {
    require(offset + data.size() <= kMirroredSize, "data lies within the file");
    wanted.fill(offset, data, filled);
  };
  for (std::size_t at = 0; at < body.size() && parser.add(body.substr(at, block), fill);) {
    at += block;
  }
  return {memory, filled.size()};
}

void read_response(std::string_view input) {
  client::ResponseHead head;
  while (!head.is_whole()) {
    const std::size_t end = input.find('\n');
    if (end == std::string_view::npos || !head.add_line(input.substr(0, end + 1))) return;
    input.remove_prefix(end + 1);
  }
  require(!head.error().message.empty(), "a status has words");
  require(head.retry_after() <= std::chrono::days(1), "a wait is bounded");
  client::VersionGuard guard;
  require(guard.check("a", head) && guard.check("a", head) && guard.check("b", head),
          "a response is of its own version");
  if (const auto parser = client::BodyParser::create(head, kMirroredSize)) {
    require(take_body(*parser, input, 1) == take_body(*parser, input, input.size()),
            "how a body is cut into blocks does not matter");
  }
}

void read_metalink_text(std::string_view input) {
  std::ofstream("input.meta4") << input;
  const auto files = client::read_metalink("input.meta4");
  if (!files) return;
  for (const client::MetalinkFile& file : *files) {
    if (file.failure) continue;
    require(!("/" + file.name + "/").starts_with("//") &&
                ("/" + file.name + "/").find("/../") == std::string::npos,
            "a name stays below the destination");
    require(client::plain_path_of(file.replicas.urls.at(0)).starts_with('/'), "a path is absolute");
    std::ignore = client::HashCheck(file.hashes).compare();
    if (const auto& pieces = file.replicas.pieces) {
      require(client::check_usable(*pieces).has_value(), "piece hashes can be used");
      std::vector<std::byte> bytes(kMirroredSize);
      const client::Range range{0, bytes};
      std::ignore = client::check_pieces(*pieces, kMirroredSize, {&range, 1});
    }
  }
}

}  // namespace

Harness http_response() {
  // NOLINTBEGIN(bugprone-suspicious-missing-comma): some seeds are longer than a line
  return {
      {"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 100\r\nETag: W/\"a\"\r\n"
       "Last-Modified: Tue, 14 Nov 2023 22:13:20 GMT\r\n\r\n0123456789abc",
       "HTTP/1.1 206 Partial\r\nContent-Range: bytes 5-9/*\r\n\r\n56789",
       "HTTP/1.1 206\r\nContent-Type: multipart/byteranges; boundary=\"b\"\r\n\r\n\r\n--b\r\n"
       "Content-Range: bytes 0-2/100\r\n\r\n012\r\n--b\r\ncontent-range: bytes 3-9/100\r\n\r\n"
       "3456789\r\n--b--\r\n",
       "HTTP/1.0 503 Busy\nRetry-After: 120\nDate: Tue, 14 Nov 2023 22:13:20 GMT\n\n",
       "HTTP/1.1 416 No\r\nContent-Range: bytes */0\r\nTransfer-Encoding: chunked\r\n\r\n"},
      read_response};
  // NOLINTEND(bugprone-suspicious-missing-comma)
}

Harness metalink() {
  return {{R"(<metalink><file name="a/b"><size>100</size><hash type="adler32">640001</hash>
              <pieces type="crc32c" length="50"><hash>1</hash><hash>ab</hash></pieces>
              <url priority="1">https://a:1/b%20c?d</url><url>root://a,b//c%41</url></file></metalink>)",
           R"(<m:metalink><files><file name="a"><verification>
              <hash type="md5">d41d8cd98f00b204e9800998ecf8427e</hash>
              <pieces type="adler32" length="99"><hash piece="1">1</hash><hash piece="0">2</hash></pieces>
              </verification><resources><url type="http" preference="9">http://[::1]/</url>
              <url>ftp://a/</url></resources></file></files></m:metalink>)"},
          read_metalink_text};
}

}  // namespace nrs::fuzz
