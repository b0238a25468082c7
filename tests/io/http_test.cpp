#include <fmt/core.h>

#include "io/src/http/ranges.hpp"
#include "io/src/http/response.hpp"
#include "tests/support/property.hpp"
#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

std::string ranges_of(std::string_view field, std::uint64_t size) {
  const auto ranges = http::parse_ranges(field, size);
  if (!ranges) return "ignored";
  std::string text;
  for (const http::Range& each : *ranges) text += fmt::format("{}+{} ", each.offset, each.length);
  return text;
}

TEST_CASE("ranges are cut to the file, and those outside it are left out") {
  CHECK(ranges_of("bytes=0-0, 5-,-3,8-99999999999999999999", 10) == "0+1 5+5 7+3 8+2 ");
  CHECK(ranges_of("Bytes=-99", 10) == "0+10 ");
  CHECK(ranges_of("bytes=10-,-0,99999999999999999999-", 10).empty());
  CHECK(ranges_of("bytes=-1,0-", 0).empty());
  for (const char* field : {"", "bytes=", "lines=1-2", "bytes=2-1", "bytes=-", "bytes=1",
                            "bytes=a-2", "bytes=--1", "bytes=+1-2", "bytes=0-,0-,0-"}) {
    CHECK_MESSAGE(ranges_of(field, 10) == "ignored", field);
  }
}

TEST_CASE("the end of a head is found however the bytes arrive") {
  const std::string bytes = "GET / HTTP/1.1\r\nHost: h\r\nRange: a\r\nrange: b\r\n\r\nGET";
  for (std::size_t first = 0; first < bytes.size() - 3; ++first) {
    CHECK(http::head_size(std::string_view(bytes).substr(0, first), 0) == 0);
    CHECK(http::head_size(bytes, first) == bytes.size() - 3);
  }
  http::Request request;
  must(request.parse(std::string_view(bytes).substr(0, bytes.size() - 3)));
  CHECK(request.range == "a,b");
  CHECK(request.keeps_alive);
}

TEST_CASE("no value can begin another field") {
  http::ResponseHead head(200);
  CHECK(head.add("Location", "/a\r\nSet-Cookie: b")
            .finish()
            .ends_with("Location: /aSet-Cookie: b\r\n\r\n"));
}

TEST_CASE("a date is understood in each of its three forms") {
  const http::Validators file(1, std::chrono::seconds(784'111'777));
  CHECK(file.date == "Sun, 06 Nov 1994 08:49:37 GMT");
  http::Request request;
  for (const char* date : {"Sun, 06 Nov 1994 08:49:37 GMT", "Sunday, 06-Nov-94 08:49:37 GMT",
                           "Sun Nov  6 08:49:37 1994"}) {
    request.if_modified_since = date;
    CHECK(file.precondition(request) == 304);
  }
  request.if_modified_since = "tomorrow";
  CHECK(file.precondition(request) == 200);
}

}  // namespace
}  // namespace nrs::test
