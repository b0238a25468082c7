#include "io/src/http/digest.hpp"

#include <doctest/doctest.h>

#include "io/src/checksum.hpp"

namespace nrs::test {
namespace {

std::string sum_of_dog(Result<io::Checksum> sum) {
  if (!sum) return sum.error().message;
  sum->add("d");
  std::ignore = sum->finish();
  sum->add("og");
  return sum->finish();
}

std::string digests_in(const Result<std::vector<http::Digest>>& stated) {
  if (!stated) return stated.error().message;
  std::string text;
  for (const http::Digest& each : *stated) text += each.type + ":" + each.hex + " ";
  return text;
}

const std::string kDogMd5 = "06d80eb0c50b49a509b49f2424e8c805";
const std::string kDogSha256 = "cd6357efdd966de8c0cb2f876cc89ec74ce35f0968e11743987084bd42fb8944";

TEST_CASE("a server's checksums have known values, and a Metalink may name more") {
  CHECK(sum_of_dog(io::Checksum::create("ADLER32")) == "0274013b");
  CHECK(sum_of_dog(io::Checksum::create("crc32c")) == "0a72a4df");
  CHECK(sum_of_dog(io::Checksum::create("md5")) == kDogMd5);
  CHECK(sum_of_dog(io::Checksum::create("sha-256")) == kDogSha256);
  CHECK(io::Checksum::create("SHA256")->type() == "sha-256");
  CHECK(sum_of_dog(io::Checksum::create("sha-1")) ==
        "'sha-1' is not adler32, crc32c, md5 or sha-256");
  CHECK(sum_of_dog(io::Checksum::of_digest("sha1")) == "e49512524f47b4138d850c9d9d85972927281da0");
  CHECK(sum_of_dog(io::Checksum::of_digest("sha-512")).starts_with("3bbed9c106ceaea9e1d1f851"));
  CHECK_FALSE(io::Checksum::of_digest(""));
}

TEST_CASE("the wanted digest is the known one with the highest weight") {
  CHECK(http::wanted_digest("ADLER32") == "adler32");
  CHECK(http::wanted_digest("sha-512, md5;q=0.3 ,SHA-256 ; Q=0.8, crc32c;q=0.8") == "sha-256");
  CHECK(http::wanted_digest("md5;q=0.999,crc32c") == "crc32c");
  for (const char* field : {"", "sha", "md5;q=0", "md5;q=2", "md5;q=nan", "md5;q=-1", "md5;x=1"}) {
    CHECK_MESSAGE(!http::wanted_digest(field), field);
  }
  CHECK(http::wanted_repr_digest("sha-512=10, md5=2, adler=3;x=1, sha-256=3") == "adler32");
  for (const char* field : {"", "sha-512=1", "md5=0", "md5=11", "md5=0.5", "md5"}) {
    CHECK_MESSAGE(!http::wanted_repr_digest(field), field);
  }
}

TEST_CASE("digests are written as the registries have them") {
  CHECK(http::format_digest({"adler32", "03da0195"}) == "adler32=03da0195");
  CHECK(http::format_digest({"crc32c", "0a72a4df"}) == "crc32c=0a72a4df");
  CHECK(http::format_digest({"md5", kDogMd5}) == "md5=BtgOsMULSaUJtJ8kJOjIBQ==");
  CHECK(http::format_repr_digest({"adler32", "03da0195"}) == "adler=:A9oBlQ==:");
  CHECK(http::format_repr_digest({"sha-256", kDogSha256}) ==
        "sha-256=:zWNX792WbejAyy+HbMiex0zjXwlo4RdDmHCEvUL7iUQ=:");
}

TEST_CASE("stated digests are read in each encoding that is in use") {
  const std::string md5 = "md5:" + kDogMd5 + " ";
  CHECK(digests_in(http::parse_digest("ADLER32=3DA0195, UNIXsum=3,crc32c=CnKk3w==")) ==
        "adler32:03da0195 crc32c:0a72a4df ");
  CHECK(digests_in(http::parse_digest("MD5=BtgOsMULSaUJtJ8kJOjIBQ==,md5=" + kDogMd5)) == md5 + md5);
  CHECK(digests_in(http::parse_content_md5(" BtgOsMULSaUJtJ8kJOjIBQ==")) == md5);
  CHECK(digests_in(http::parse_repr_digest(
            "sha-512=?, adler=:A9oBlQ:;a=1, md5=:BtgOsMULSaUJtJ8kJOjIBQ==:")) ==
        "adler32:03da0195 " + md5);
  CHECK(digests_in(http::parse_content_md5("")).empty());
}

TEST_CASE("a malformed digest of a known type is an error") {
  for (const char* field : {"adler32", "adler32=", "adler32=103da0195", "adler32=xyzxyz",
                            "md5=06d80eb0", "md5=BtgOsMUL=aUJtJ8kJOjIBQ==", "sha-256=CnKk3w=="}) {
    CHECK_MESSAGE(!http::parse_digest(field), field);
  }
  for (const char* field : {"adler=A9oBlQ==", "adler=:", "adler=::", "adler=:A9oBlQ==", "md5=1"}) {
    CHECK_MESSAGE(!http::parse_repr_digest(field), field);
  }
  CHECK(digests_in(http::parse_content_md5("dog")) == "the stated md5 digest is malformed");
}

}  // namespace
}  // namespace nrs::test
