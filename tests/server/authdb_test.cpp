#include "server/src/auth/authdb.hpp"

#include <doctest/doctest.h>
#include <fmt/core.h>

#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

using server::Authdb;
using server::Principal;

std::string letters_for(std::string_view rules, const Principal& who, const std::string& path,
                        const std::string& address = "192.0.2.1") {
  const auto ruling = must(Authdb::parse(rules)).rights_of(server::Identity(address, who), path);
  std::string letters;
  for (std::size_t bit = 0; bit < server::kPrivilegeLetters.size(); ++bit) {
    if (((ruling.granted & ~ruling.denied) >> bit & 1U) != 0) {
      letters += server::kPrivilegeLetters[bit];
    }
  }
  return letters;
}

TEST_CASE("in a record the first prefix that matches decides, as raw text") {
  constexpr std::string_view kRules = "u ann /data/private l /data rw /closed/ r";
  CHECK(letters_for(kRules, {"ann"}, "/data/private/f") == "l");
  CHECK(letters_for(kRules, {"ann"}, "/database") == "rw");
  CHECK(letters_for(kRules, {"ann"}, "/closed") == "r");
  CHECK(letters_for(kRules, {"ann"}, "/closedown").empty());
  CHECK(letters_for(kRules, {"bob"}, "/data").empty());
}

TEST_CASE("the grants of all records add up, and then the denials are taken away") {
  constexpr std::string_view kRules =
      "u * / l\nu ann / r-d\ng staff / wd\no lab / i\nr boss / n\nh 2001:DB8:0::1 / k-l";
  CHECK(letters_for(kRules, {"ann", {"other", "staff"}, "lab", {"boss"}}, "/f") == "ilnrw");
  CHECK(letters_for(kRules, {"bob", {"staff"}}, "/f") == "dlw");
  CHECK(letters_for(kRules, {}, "/f", "2001:db8::1") == "k");
}

TEST_CASE("'u =' gives each user its own place") {
  constexpr std::string_view kRules = "t own /home/@=/ a\nu = own";
  CHECK(letters_for(kRules, {"ann"}, "/home/ann/f") == "diklnrw");
  CHECK(letters_for(kRules, {"ann"}, "/home/anna").empty());
  CHECK(letters_for(kRules, {"ann/sub"}, "/home/ann/sub").empty());
  CHECK(letters_for(kRules, {"="}, "/home/@=").empty());
  CHECK(letters_for(kRules, {}, "/home").empty());
}

TEST_CASE("a compound needs all of its parts, and an exclusive one ends the search") {
  constexpr std::string_view kRules =
      "= both u: ann g: staff\n= guests g guest\ns both / w\nx guests /pub l\nu * / r";
  CHECK(letters_for(kRules, {"ann", {"staff"}}, "/f") == "rw");
  CHECK(letters_for(kRules, {"ann"}, "/f") == "r");
  CHECK(letters_for(kRules, {"ann", {"staff", "guest"}}, "/pub") == "l");
  CHECK(letters_for(kRules, {"ann", {"guest"}}, "/f").empty());
}

TEST_CASE("records go on after a backslash, past comments, and slashes are normalised") {
  constexpr std::string_view kRules =
      "# all\n\nu ann /a r \\\n# more\n\t//b//c w # the last\nu bob /a l\\";
  CHECK(letters_for(kRules, {"ann"}, "/b/c") == "w");
  CHECK(letters_for(kRules, {"bob"}, "/a") == "l");
}

TEST_CASE("a bad authdb is refused with its line") {
  const auto error = [](std::string_view text) { return error_of(Authdb::parse(text)); };
  CHECK(error("\nu ann \\\n /a") == "line 2: /a has no privileges after it");
  CHECK(error("u ann /a r\nu ann /b r") == "line 2: 'u ann' has a record already");
  CHECK(error("u ann data r") == "line 1: 'data' is neither a path nor an earlier template");
  CHECK(error("n net / r") == "line 1: netgroups are not supported");
  CHECK(error("s none / r") == "line 1: no earlier '=' record defines 'none'");
  for (const char* text : {"user ann / r", "u ann", "u ann / r-w-d", "u ann /a/../b -a",
                           "h 10.0.0.0/8 / r", "= id u"}) {
    CHECK_MESSAGE(error(text).starts_with("line 1: "), text);
  }
  std::string doubling = "t 0 / r\n";
  for (int i = 0; i < 64; ++i) doubling += fmt::format("t {} {} {}\n", i + 1, i, i);
  CHECK(error(doubling) == "line 21: with its templates, the file has over 1048576 paths");
}

}  // namespace
}  // namespace nrs::test
