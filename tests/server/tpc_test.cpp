// The decisions of third-party copy. Nothing here makes a connection.
#include <doctest/doctest.h>

#include "io/src/text.hpp"
#include "server/src/http/remote_response.hpp"
#include "server/src/http/tpc_policy.hpp"
#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

using server::NetworkGuard;
using server::RemoteResponse;
using server::RemoteUrl;
using server::TpcPolicy;

// Those of the numeric `addresses` that it lets through.
std::string allowed_by(const NetworkGuard& guard, std::string_view addresses) {
  std::string allowed;
  for (const std::string_view text : io::split(addresses, " ")) {
    const io::Endpoint endpoint{std::string(text), 443};
    REQUIRE(io::is_numeric(endpoint));
    if (!guard.allows(must(io::resolve(endpoint)).front())) continue;
    allowed.append(allowed.empty() ? "" : " ").append(text);
  }
  return allowed;
}

TEST_CASE("by default the guard allows public addresses, and no others") {
  const NetworkGuard guard = must(NetworkGuard::create({}, {}));
  for (const char* refused :
       {"0.0.0.0 0.255.255.255 127.0.0.1 127.255.255.255 :: ::1", "169.254.0.0 169.254.255.255",
        "10.0.0.0 10.255.255.255 172.16.0.0 172.31.255.255 192.168.0.0 192.168.255.255",
        "100.64.0.0 100.127.255.255 192.0.0.1 198.19.255.255 192.0.2.1 2001:db8::1",
        "224.0.0.1 239.255.255.255 240.0.0.1 255.255.255.255 ff02::1",
        "fe80::1 febf::1 fec0::1 fc00::1 fdff::1 100::1 5f00::1",
        "::ffff:127.0.0.1 ::ffff:a00:1 ::ffff:0:0 ::127.0.0.1 ::11.0.0.1 ::ffff:0:7f00:1",
        "64:ff9b::127.0.0.1 64:ff9b::a9fe:1 64:ff9b:1::b00:1 2002:7f00:1:: 2001:0:1::1"}) {
    CHECK(allowed_by(guard, refused) == "");
  }
  for (const std::string neighbours :
       {"1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 126.255.255.255 128.0.0.0",
        "169.253.255.255 169.255.0.0 172.15.255.255 172.32.0.0 192.169.0.0 223.255.255.255",
        "2001:200::1 2a00::1 ::ffff:11.0.0.1 64:ff9b::11.0.0.1"}) {
    CHECK(allowed_by(guard, neighbours) == neighbours);
  }
  CHECK_FALSE(guard.allows(io::Address()));
}

TEST_CASE("the smallest network that holds an address decides") {
  const auto guard = [](const std::vector<std::string>& allow,
                        const std::vector<std::string>& deny) {
    return must(NetworkGuard::create(allow, deny));
  };
  CHECK(allowed_by(guard({"10.0.0.0/8", "10.1.1.1"}, {"10.1.0.0/16"}),
                   "10.0.0.1 10.1.0.1 10.1.1.1 ::ffff:10.0.0.1 ::ffff:10.1.0.1 127.0.0.1") ==
        "10.0.0.1 10.1.1.1 ::ffff:10.0.0.1");
  CHECK(allowed_by(guard({"0.0.0.0/0", "::/0"}, {}), "127.0.0.1 10.0.0.1 ::1 fd00::1") == "");
  CHECK(allowed_by(guard({"11.1.0.0/16", "fd00::/8"}, {"0.0.0.0/0", "::/0"}),
                   "11.0.0.1 11.1.0.1 2a00::1 fd00::1 ::ffff:11.0.0.1") == "11.1.0.1 fd00::1");
  CHECK(allowed_by(guard({"11.0.0.0/8"}, {"11.0.0.0/8"}), "11.0.0.1") == "");
  CHECK(error_of(NetworkGuard::create({}, {"10/8"})) ==
        "'10/8' is not an address or a network like 10.0.0.0/8");
}

TEST_CASE("a remote URL is HTTP, and names its server as libcurl would") {
  const RemoteUrl url = must(RemoteUrl::parse("davs://Host.Test/a b/\xc3\xa4?x=1"));
  CHECK(url.server.to_string() == "host.test:443");
  CHECK(io::lower_case(url.text) == "https://host.test/a%20b/%c3%a4?x=1");
  CHECK(must(url.follow("../c")).text.ends_with("/c"));
  CHECK(must(url.follow("/c")).has_origin_of(url));
  CHECK(must(url.follow("//[::1]:8/c")).server.to_string() == "[::1]:8");
  CHECK_FALSE(must(url.follow("http://host.test:443/")).has_origin_of(url));
  for (const char* other : {"file:///a", "ftp://h/a", "root://h//a", "gopher://h/"}) {
    CHECK(error_of(RemoteUrl::parse(other)) == "the URL must begin with https:// or http://");
    CHECK_FALSE(url.follow(other));
  }
  for (const char* malformed : {"", "/a", "host/a", "https://", "https://h:65536/"}) {
    CHECK(error_of(RemoteUrl::parse(malformed)) == "the URL is malformed");
  }
  CHECK(error_of(url.follow("https://a@b/")) == "the URL must not name a user");
  CHECK(error_of(url.follow("/a\rb")) == "the URL has a control character");
}

TEST_CASE("credentials stay with their origin, or go where the options say") {
  const TpcPolicy policy = must(TpcPolicy::create(
      {.forward_credentials = {"Door.a.test = *.pool.a.test", "*.b.test=*.b.test", "c.test=*.1"}}));
  const auto forwards = [&](std::string_view from, std::string_view to) {
    return policy.forwards_credentials(must(RemoteUrl::parse(from)), must(RemoteUrl::parse(to)));
  };
  CHECK(forwards("https://x.test/a", "https://X.test:443/b"));
  CHECK(forwards("https://door.a.test:8/", "https://n1.pool.a.test:9/"));
  CHECK(forwards("https://r.b.test/", "https://s.b.test/"));
  CHECK_FALSE(forwards("https://x.test/", "https://x.test:444/"));
  CHECK_FALSE(forwards("https://x.test/", "http://x.test:443/"));
  CHECK_FALSE(forwards("https://x.test/", "https://n1.pool.a.test/"));
  CHECK_FALSE(forwards("https://n1.pool.a.test/", "https://door.a.test/"));
  CHECK_FALSE(forwards("https://door.a.test/", "http://n1.pool.a.test/"));
  CHECK_FALSE(forwards("https://door.a.test/", "https://spool.a.test/"));
  CHECK_FALSE(forwards("https://door.a.test/", "https://n1.pool.a.test.x.test/"));
  CHECK_FALSE(forwards("https://c.test/", "https://192.0.2.1/"));
  for (const char* bad : {"a.test", "a.test=", "*=*", "a.test=*b.test", "a.test:1=b.test"}) {
    CHECK_FALSE(TpcPolicy::create({.forward_credentials = {bad}}));
  }
}

TEST_CASE("the head of a response is read past interim ones, up to its bound") {
  RemoteResponse response;
  for (const char* line : {"HTTP/1.1 100 Continue\r\n", "Digest: early\r\n", "\r\n",
                           "HTTP/1.1 200\n", "Digest: a \r\n", "DIGEST:b\r\n", "\r\n"}) {
    CHECK_FALSE(response.has_whole_head);
    must(response.add_line(line));
  }
  must(response.add_line("Digest: trailer\r\n"));
  CHECK(response.status == 200);
  CHECK(response.field("digest") == "a,b");
  must(response.add_line(std::string(RemoteResponse::kMaxHeadSize - response.head_size, 'x')));
  CHECK(error_of(response.add_line("\n")) == "its header is over 65536 bytes");
}

}  // namespace
}  // namespace nrs::test
