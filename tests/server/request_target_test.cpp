#include "server/src/base/request_target.hpp"

#include <doctest/doctest.h>

#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

using namespace std::literals;
using server::RequestTarget;

TEST_CASE("a path is normalised") {
  CHECK(must(RequestTarget::parse("//a/./b//c/?x=/..")).path() == "/a/b/c");
  CHECK(must(RequestTarget::parse("a/..b\0"sv)).path() == "/a/..b");
  CHECK(must(RequestTarget::parse("/")).path() == "/");
}

TEST_CASE("a bad path is refused with its cause") {
  CHECK(error_of(RequestTarget::parse("/a/../b")) == "/a/../b: '..' is not allowed");
  CHECK(error_of(RequestTarget::parse("/a\0b"sv)) == "the path holds a NUL");
  CHECK(error_of(RequestTarget::parse("?x=1")) == "the path is missing");
  CHECK(error_of(RequestTarget::parse(std::string(4096, 'a'))) ==
        "the path is longer than 4095 bytes");
}

}  // namespace
}  // namespace nrs::test
