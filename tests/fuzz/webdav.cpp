// The parsers of WebDAV: chunked bodies, property queries, and other servers' listings.

#include <array>

#include "io/src/http/chunked.hpp"
#include "server/src/http/multistatus_reader.hpp"
#include "server/src/http/properties.hpp"
#include "tests/fuzz/harness.hpp"

namespace nrs::fuzz {
namespace {

// Nothing if the body is malformed or has not ended.
std::optional<std::string> dechunk(std::string_view input, std::size_t step) {
  http::ChunkedDecoder decoder;
  std::string body;
  std::string unread;
  std::array<char, 5> room{};
  while (!decoder.is_done()) {
    const auto progress = decoder.decode(unread, room);
    if (!progress) return std::nullopt;
    unread.erase(0, progress->consumed);
    body.append(room.data(), progress->produced);
    if (progress->produced > 0 || decoder.is_done()) continue;
    if (input.empty()) return std::nullopt;
    unread += input.substr(0, step);
    input.remove_prefix(std::min(step, input.size()));
  }
  return body;
}

void check_answer(const server::PropertyQuery& query, std::string_view input) {
  std::string name(input.substr(0, 20));
  std::erase_if(name, [](char c) { return c == '/' || c == '\0'; });
  server::MultistatusReader reader;
  std::vector<server::Backend::Entry> entries;
  const std::string answer = query.describe('/' + name, {});
  require(answer.size() > server::MultistatusReader::kMaxResponseSize ||
              (reader.add(answer, entries) && entries.size() == 1 && entries[0].name == name),
          "an answer reads back as its name");
}

}  // namespace

Harness webdav() {
  return {
      {"3;a=\"b\"\r\nabc\r\nA\r\n0123456789\r\n0\r\nDigest: a=b\r\n\r\n",
       R"(<?xml version="1.0"?><a:propfind xmlns:a="DAV:"><a:prop><a:getetag/><b xmlns="&lt;"/></a:prop></a:propfind>)",
       R"(<propertyupdate xmlns="DAV:"><set><prop><b>c</b></prop></set></propertyupdate>)",
       "<D:response><D:href>/a%20</D:href><D:collection/><l:getcontentlength>1"
       "</l:getcontentlength></D:response></D:multistatus>"},
      [](std::string_view input) {
        const std::optional<std::string> at_once = dechunk(input, input.size());
        require(dechunk(input, 3) == at_once, "a body does not depend on how it arrives");
        for (const auto& query : {server::PropertyQuery::parse_find(input),
                                  server::PropertyQuery::parse_patch(input)}) {
          if (query) check_answer(*query, input);
        }
        std::vector<server::Backend::Entry> entries;
        std::ignore = server::MultistatusReader().add(input, entries);
      }};
}

}  // namespace nrs::fuzz
