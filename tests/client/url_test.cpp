#include "client/src/connection/url.hpp"

#include <doctest/doctest.h>

#include "tests/support/results.hpp"

namespace nrs::test {
namespace {

using client::Url;

std::string parsed(const char* text) {
  const Url url = must(Url::parse(text));
  std::string shown;
  for (const io::Endpoint& server : url.servers) shown += server.to_string() + " ";
  return shown + url.path;
}

TEST_CASE("a URL names servers and a path") {
  CHECK(parsed("root://a//x y/é%20?k=v") == "a:1094 /x y/é%20?k=v");
  CHECK(parsed("xroot://me@a:1,[::1]:2,a:1/x") == "a:1 [::1]:2 /x");
  CHECK(parsed("root://a") == "a:1094 /");
}

std::string listed(const char* text) {
  std::string shown;
  for (const client::Location& each : must(client::locations_of(text))) shown += each.url() + " ";
  return shown;
}

TEST_CASE("a list has whole URLs of any scheme") {
  CHECK(listed("https://A/x,y?z,root://b,c//x,HTTP://d:8?q#part") ==
        "https://a:443/x,y?z root://b:1094//x root://c:1094//x http://d:8/?q ");
  CHECK(listed("http://a,[::1]/é %41\r\n") ==
        "http://a:80/%C3%A9%20%41%0D%0A http://[::1]:80/%C3%A9%20%41%0D%0A ");
  CHECK(listed("http://a/x,http://a/y,http://a:80/x") == "http://a:80/x http://a:80/y ");
  CHECK(client::url_below("http://a/d?q,root://b//d/", "1% #") ==
        "http://a/d/1%25%20%23?q,root://b//d/1% #");
  CHECK(client::plain_path_of("http://a/b%20c?d") == "/b c");
}

TEST_CASE("a bad URL is refused with its cause, and without its query") {
  CHECK(error_of(Url::parse("root:////x?authz=secret")) ==
        "bad URL 'root:////x': it names no server");
  CHECK(error_of(Url::parse("root://a:x//f")).ends_with("the port must be a number up to 65535"));
  CHECK(error_of(Url::parse("/local")).ends_with("as in root://host:1094//path"));
  CHECK(error_of(Url::parse("root://a,b,c,d,e,f,g,h,i,j,k,l,m,n,o,p,q//f"))
            .ends_with("more than 16 servers"));
}

}  // namespace
}  // namespace nrs::test
