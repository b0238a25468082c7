// The fields of HTTP that ask for a checksum or state one, and the attributes that keep one.
#include "io/src/checksum.hpp"
#include "io/src/http/digest.hpp"
#include "server/src/storage/checksum_attributes.hpp"
#include "tests/fuzz/harness.hpp"

namespace nrs::fuzz {
namespace {

void read_digests(std::string_view input) {
  for (const auto& type : {http::wanted_digest(input), http::wanted_repr_digest(input)}) {
    require(!type || io::Checksum::create(*type), "a wanted type can be computed");
  }
  for (const auto& stated : {http::parse_digest(input), http::parse_content_md5(input),
                             http::parse_repr_digest(input)}) {
    for (const http::Digest& digest : stated.value_or(std::vector<http::Digest>())) {
      const std::vector<http::Digest> alone{digest};
      require(digest.hex.size() == io::Checksum::create(digest.type)->finish().size(),
              "a digest has the size of its type");
      require(http::parse_digest(http::format_digest(digest)) == alone &&
                  http::parse_repr_digest(http::format_repr_digest(digest)) == alone,
              "a digest survives being written and read");
    }
  }
}

void read_attribute(std::string_view input) {
  for (const std::string_view type : io::Checksum::kTypes) {
    const auto record = server::ChecksumRecord::decode(type, input);
    require(!record || record->hex.size() == io::Checksum::create(type)->finish().size(),
            "a stored checksum has the size of its type");
  }
}

}  // namespace

Harness stored_checksum() {
  std::string stock = "adler32";
  stock.resize(96);
  stock[31] = 4;
  std::string ours = stock;
  ours.replace(68, 4, "nrs1");
  require(server::ChecksumRecord::decode("adler32", ours).value().exact.has_value(),
          "the seed is sound");
  return {{stock, ours}, read_attribute};
}

Harness digests() {
  return {{"MD5;q=0.3, sha;q=1, adler32", "sha-256=10, adler=3;x, md5=0",
           "adler32=3DA0195, crc32c=CnKk3w==, md5=BtgOsMULSaUJtJ8kJOjIBQ==, unixsum=1",
           "BtgOsMULSaUJtJ8kJOjIBQ==",
           "adler=:A9oBlQ==:;a=1, sha-256=:zWNX792WbejAyy+HbMiex0zjXwlo4RdDmHCEvUL7iUQ=:"},
          read_digests};
}

}  // namespace nrs::fuzz
