#include "io/src/text.hpp"

#include <doctest/doctest.h>

#include "io/src/endpoint.hpp"
#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

using namespace std::chrono_literals;

TEST_CASE("a time needs a unit") {
  CHECK(must(io::parse_duration("50ms")) == 50ms);
  CHECK(must(io::parse_duration(" 1.5 s ")) == 1500ms);
  CHECK(must(io::parse_duration("2min")) == 120s);
  for (const char* bad : {"", "50", "ms", "-1s", "1e3s", "1.2.3s", "5 days", "nans"}) {
    CHECK(
        error_of(io::parse_duration(bad)).starts_with("'" + std::string(bad) + "' is not a time"));
  }
  CHECK(error_of(io::parse_duration("99999999999999999999h")).ends_with("the limit is 24h"));
}

TEST_CASE("printable keeps letters and escapes the rest") {
  CHECK(io::printable("größe 数据") == "größe 数据");
  CHECK(io::printable("a\nb\x1b[2J") == R"(a\x0ab\x1b[2J)");
  CHECK(io::printable("\xff\xc2\x9b\xe2\x82") == R"(\xff\xc2\x9b\xe2\x82)");
}

TEST_CASE("an endpoint is a host and perhaps a port") {
  const auto parsed = [](const char* text) {
    return must(io::Endpoint::parse(text, 7)).to_string();
  };
  CHECK(parsed("host") == "host:7");
  CHECK(parsed("127.0.0.1:1094") == "127.0.0.1:1094");
  CHECK(parsed("[::1]") == "[::1]:7");
  CHECK(parsed("[::1]:0") == "[::1]:0");
  for (const char* bad : {"", ":1", "h:", "h:65536", "h:x", "::1", "[::1", "[::1]9", "a b:1"}) {
    CHECK(error_of(io::Endpoint::parse(bad, 7)).find("is not HOST:PORT") != std::string::npos);
  }
}

}  // namespace
}  // namespace nrs::test
