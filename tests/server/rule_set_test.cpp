#include "server/src/qos/rule_set.hpp"

#include <doctest/doctest.h>
#include <fmt/core.h>

#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

using namespace std::chrono_literals;
using server::Options;
using server::Rule;
using server::RuleSet;

Options with_rules(std::vector<Rule> rules) {
  return {
      .directory = "", .policy = {.classes = {{"a", 70}, {"b", 30}}}, .rules = std::move(rules)};
}

/// The class and the deadline that an open gets, or why it is refused.
std::string decide(const Options& options, const char* target, const char* user = "nobody",
                   const char* address = "192.0.2.1") {
  const server::Identity client(address, user);
  server::UserTable users;
  const auto qos = must(RuleSet::create(options))
                       ->classify(client, must(server::RequestTarget::parse(target)), users);
  if (!qos) return qos.error().message;
  return qos->class_name + (qos->deadline > 0s ? fmt::format(" {}ms", qos->deadline / 1ms) : "");
}

TEST_CASE("tokens without a subject are one user for each issuer") {
  const auto key_of = [](const char* issuer, const char* login) {
    const server::Identity client("192.0.2.1", server::Principal{.organisation = issuer}, login);
    return server::UserName::of(client, server::FairBy::kUser).key();
  };
  CHECK(key_of("https://a", "ann") == key_of("https://a", "bob"));
  CHECK(key_of("https://a", "ann") != key_of("https://b", "ann"));
}

TEST_CASE("100,000 users pass through a bounded table, which keeps those with open files") {
  server::UserTable users;
  const server::Account open(users.find({"login", "stays"}), "/file");
  const std::uint64_t gone = users.find({"login", "goes"})->tenant;
  for (int i = 0; i < 100'000; ++i) users.find({"address", std::to_string(i)});
  server::UserTableReport report{io::Clock::now()};
  users.report(report);
  CHECK(report.users.size() == server::UserTable::kMaxUsers);
  CHECK(users.find({"login", "stays"}) == open.user);
  CHECK(users.find({"authenticated", "stays"}) != open.user);
  CHECK(users.find({"login", "goes"})->tenant != gone);
}

TEST_CASE("without rules anyone may ask for any class and deadline") {
  const Options options = with_rules({});
  CHECK(must(RuleSet::create(options))->options().policy.classes.at(0).share == 30);
  CHECK(decide(options, "/f?nrs.classy=a") == "default");
  CHECK(decide(options, "/f?x=1&nrs.class=b&nrs.deadline=50ms") == "b 50ms");
  CHECK(decide(options, "/f?nrs.class=c") ==
        "nrs.class: unknown class 'c'; the classes are default, a, b");
  CHECK(decide(options, "/f?nrs.deadline=50").starts_with("nrs.deadline: '50' is not a time"));
  CHECK(decide({}, "/f?nrs.class=c") == "default");
}

TEST_CASE("with strict slices there is no default class unless it is listed") {
  Options options = with_rules({});
  options.policy.strict = true;
  CHECK(decide(options, "/f") == "nrs.class: unknown class 'default'; the classes are a, b");
}

TEST_CASE("the first rule whose every list matches decides") {
  const Options options = with_rules({
      {.users = {"first", "a-long-name"}, .paths = {"/data/"}, .class_name = "a"},
      {.networks = {"198.51.100.128/25", "2001:db8::/32"}, .class_name = "b"},
      {.groups = {"root"}, .class_name = "a"},
  });
  CHECK(decide(options, "/data/f", "first", "198.51.100.200") == "a");
  CHECK(decide(options, "//data/./f", "a-long-n") == "a");
  CHECK(decide(options, "/database", "first") == "default");
  CHECK(decide(options, "/data/f", "second", "198.51.100.200") == "b");
  CHECK(decide(options, "/f", "second", "198.51.100.127") == "default");
  CHECK(decide(options, "/f", "second", "2001:db8::1") == "b");
  CHECK(decide(options, "/f", "root") == "a");
}

TEST_CASE("a client that matches a rule may ask only for what the rule allows") {
  const Options options = with_rules({{.users = {"held"}, .class_name = "b"}});
  CHECK(decide(options, "/f?nrs.class=b", "held") == "b");
  CHECK(decide(options, "/f?nrs.class=a", "held") == "nrs.class: this client may not ask for 'a'");
  CHECK(decide(options, "/f?nrs.deadline=1s", "held") ==
        "nrs.deadline: this client may not set a deadline");
  CHECK(decide(options, "/f?nrs.class=a&nrs.deadline=1ms", "other") == "a 1ms");
}

TEST_CASE("once a rule says who may ask, nobody else may") {
  const Options options = with_rules({{.users = {"vip"}, .may_ask = {"a"}, .min_deadline = 20ms}});
  CHECK(decide(options, "/f?nrs.class=a&nrs.deadline=20ms", "vip") == "a 20ms");
  CHECK(decide(options, "/f?nrs.deadline=19ms", "vip") ==
        "nrs.deadline: this client may ask for 20ms or more");
  CHECK(decide(options, "/f?nrs.class=b", "vip").ends_with("may not ask for 'b'"));
  CHECK(decide(options, "/f?nrs.class=a").ends_with("may not ask for 'a'"));
  CHECK(decide(options, "/f?nrs.deadline=1s").ends_with("may not set a deadline"));
  CHECK(decide(options, "/f") == "default");
}

TEST_CASE("a rule or a limit that names no class is refused") {
  CHECK(error_of(RuleSet::create(with_rules({{}, {.may_ask = {"c"}}}))) ==
        "rule 2: unknown class 'c'; the classes are default, a, b");
  CHECK(error_of(RuleSet::create({.directory = "", .limits = {{"c", {1, 1}}}})) ==
        "limit: unknown class 'c'; the classes are default");
}

}  // namespace
}  // namespace nrs::test
