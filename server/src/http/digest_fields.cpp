#include "server/src/http/digest_fields.hpp"

namespace nrs::server {

Result<std::vector<http::Digest>> stated_digests(const http::Request& request) {
  std::vector<http::Digest> all;
  for (const auto& [name, parse] : {std::pair{"Digest", &http::parse_digest},
                                    {"Content-MD5", &http::parse_content_md5},
                                    {"Repr-Digest", &http::parse_repr_digest},
                                    {"Content-Digest", &http::parse_repr_digest}}) {
    Result<std::vector<http::Digest>> stated = parse(request.field(name).value_or(""));
    if (!stated) return stated;
    all.insert(all.end(), stated->begin(), stated->end());
  }
  return all;
}

WantedDigests::WantedDigests(const http::Request& request) {
  if (const auto field = request.field("Want-Digest")) legacy_ = http::wanted_digest(*field);
  if (const auto field = request.field("Want-Repr-Digest")) {
    representation_ = http::wanted_repr_digest(*field);
  }
  if (const auto field = request.field("Want-Content-Digest")) {
    content_ = http::wanted_repr_digest(*field);
  }
}

std::vector<std::string> WantedDigests::types() const {
  std::vector<std::string> all;
  for (const std::optional<std::string>& type : {legacy_, representation_, content_}) {
    if (type && std::ranges::count(all, *type) == 0) all.push_back(*type);
  }
  return all;
}

void WantedDigests::add_to(http::ResponseHead& head, const http::Digest& digest,
                           bool is_whole_body) const {
  if (legacy_ == digest.type) head.add("Digest", http::format_digest(digest));
  if (representation_ == digest.type) head.add("Repr-Digest", http::format_repr_digest(digest));
  if (content_ == digest.type && is_whole_body) {
    head.add("Content-Digest", http::format_repr_digest(digest));
  }
}

}  // namespace nrs::server
