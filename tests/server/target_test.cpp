#include <doctest/doctest.h>

#include "server/src/classifier.hpp"
#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

using namespace std::literals;
using server::Classifier;
using server::Target;

TEST_CASE("a path is normalised") {
  CHECK(must(Target::parse("//a/./b//c/?x=/..")).path() == "/a/b/c");
  CHECK(must(Target::parse("a/..b\0"sv)).path() == "/a/..b");
  CHECK(must(Target::parse("/")).path() == "/");
}

TEST_CASE("a bad path is refused with its cause") {
  CHECK(error_of(Target::parse("/a/../b")) == "/a/../b: '..' is not allowed");
  CHECK(error_of(Target::parse("/a\0b"sv)) == "the path holds a NUL");
  CHECK(error_of(Target::parse("?x=1")) == "the path is missing");
  CHECK(error_of(Target::parse(std::string(4096, 'a'))) == "the path is longer than 4095 bytes");
}

TEST_CASE("the query chooses a class and a deadline") {
  const PolicyConfig config = Classifier::with_default_class({.classes = {{"a", 70}, {"b", 30}}});
  REQUIRE(config.classes.size() == 3);
  CHECK(config.classes[2].share == 30);
  const auto classify = [&](const char* text) {
    return Classifier(config.classes).classify(must(Target::parse(text)));
  };
  CHECK(must(classify("/f?nrs.classy=a")).class_id == 2);
  CHECK(must(classify("/f?x=1&nrs.class=b")).class_id == 1);
  CHECK(must(classify("/f?nrs.deadline=50ms")).limit == 50ms);
  CHECK(error_of(classify("/f?nrs.class=c")) ==
        "nrs.class: unknown class 'c'; the classes are a, b, default");
  CHECK(error_of(classify("/f?nrs.deadline=50")).starts_with("nrs.deadline: '50' is not a time"));
}

TEST_CASE("a server without classes takes any class") {
  const Classifier classifier(Classifier::with_default_class({}).classes);
  CHECK(must(classifier.classify(must(Target::parse("/f?nrs.class=a")))).class_id == 0);
}

}  // namespace
}  // namespace nrs::test
