#include "io/src/cms/messages.hpp"
#include "tests/support/property.hpp"
#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

using namespace std::string_view_literals;

TEST_CASE("a login survives encoding, and no shortened one is taken for another") {
  const cms::Login login{.mode = 8, .free_mib = 1U << 31U, .data_port = 1094, .exports = "r /"};
  const std::string body = login.encode().body;
  CHECK(must(cms::Login::decode(body)).encode().body == body);
  for (std::size_t size = 0; size < body.size(); ++size) {
    const auto cut = cms::Login::decode(std::string(body, 0, size));
    CHECK((!cut || (cut->data_port == 1094 && cut->free_mib == 1U << 31U)));
  }
  CHECK(error_of(cms::Login::decode("login server")) == "a malformed login");
}

TEST_CASE("a load report is read with its number in either form") {
  const cms::Usage plain = must(cms::Usage::decode("\0\6\5\xff\7\x5a\0\x21\xa0\0\0\1\2"sv));
  CHECK(plain.load == 100);
  CHECK(plain.used_percent == 33);
  CHECK(plain.free_mib == 258);
  const cms::Usage packed = must(cms::Usage::decode("\0\6\5\6\7\x5a\0\x21\xb0\0\1\2"sv));
  CHECK(packed.load == 7);
  CHECK(packed.free_mib == 258);
}

}  // namespace
}  // namespace nrs::test
