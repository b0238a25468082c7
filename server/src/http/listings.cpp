#include "server/src/http/listings.hpp"

#include "io/src/fail.hpp"
#include "io/src/http/escape.hpp"
#include "server/src/http/http_translation.hpp"

namespace nrs::server {
namespace {

// A query can make the text of one entry this long, so a whole batch may be too much to hold.
constexpr std::size_t kListingChunk = 64 << 10;

struct Document {
  http::ResponseHead head;
  std::string_view content_type;
  std::string start;
  std::function<std::string(const Backend::Entry&)> describe;
  std::string_view end;
};

// The head goes with the first batch, so that a directory that cannot be read is still an error.
io::Task<Result<>> send_document(HttpExchange& exchange, const Document& document,
                                 const NextEntries& next) {
  for (bool is_first = true;; is_first = false) {
    const auto batch = co_await next();
    if (!batch) co_return fail(batch.error());
    if (is_first) exchange.begin_chunks(document.head, document.content_type);
    std::string text = is_first ? document.start : "";
    for (const Backend::Entry& entry : *batch) {
      text += document.describe(entry);
      if (text.size() < kListingChunk) continue;
      Result<> sent = co_await exchange.send_chunk(std::exchange(text, {}));
      if (!sent) co_return sent;
    }
    if (batch->empty()) text += document.end;
    Result<> sent = co_await exchange.send_chunk(text);
    if (!sent || batch->empty() || exchange.request().method == "HEAD") co_return sent;
  }
}

}  // namespace

io::Task<Result<PropertyQuery>> read_property_query(HttpExchange& exchange) {
  constexpr std::size_t kMost = PropertyQuery::kMaxBodySize;
  std::string body(std::min<std::uint64_t>(exchange.request().body_size.value_or(kMost), kMost) + 1,
                   '\0');
  std::size_t filled = 0;
  while (filled < body.size()) {
    const Result<std::size_t> size = co_await exchange.read_body(std::span(body).subspan(filled));
    if (!size) co_return fail(size.error());
    if (*size == 0) break;
    filled += *size;
  }
  if (filled > kMost) co_return fail(std::errc::file_too_large, "the XML is over {} bytes", kMost);
  body.resize(filled);
  co_return exchange.request().method == "PROPPATCH" ? PropertyQuery::parse_patch(body)
                                                     : PropertyQuery::parse_find(body);
}

io::Task<Result<>> send_properties(HttpExchange& exchange, const PropertyQuery& query,
                                   const std::string& path, const FileStat& stat,
                                   const NextEntries& next) {
  const Document document{http::ResponseHead(207), PropertyQuery::kContentType,
                          std::string(PropertyQuery::kStart) + query.describe(path, stat),
                          [&](const Backend::Entry& entry) {
                            return query.describe(path_in(path, entry.name), entry.stat);
                          },
                          PropertyQuery::kEnd};
  if (next) co_return co_await send_document(exchange, document, next);
  exchange.send(document.head, document.content_type, document.start + std::string(document.end));
  co_return Result<>();
}

io::Task<Result<>> send_index(HttpExchange& exchange, const std::string& path,
                              const NextEntries& next) {
  const auto link = [](const std::string& to, std::string_view name, bool is_directory) {
    return fmt::format(R"(<a href="{0}{2}">{1}{3}</a>)", http::percent_encoded(to),
                       http::escaped(name), is_directory && to != "/" ? "/" : "",
                       is_directory ? "/" : "");
  };
  Document page{
      http::ResponseHead(200), "text/html; charset=utf-8",
      fmt::format("<!DOCTYPE html>\n<title>{0}</title>\n<h1>{0}</h1>\n<table cellpadding=4>\n"
                  "<tr align=left><th>name<th align=right>bytes<th>modified\n",
                  http::escaped(path)),
      [&](const Backend::Entry& entry) {
        const bool is_directory = entry.stat.is_directory();
        return fmt::format("<tr><td>{}<td align=right>{}<td>{}\n",
                           link(path_in(path, entry.name), entry.name, is_directory),
                           is_directory ? "" : std::to_string(entry.stat.size),
                           validators_of(entry.stat).date);
      },
      "</table>\n"};
  page.head.add("Content-Security-Policy", "default-src 'none'")
      .add("Content-Location", http::percent_encoded(path_in(path, "")));
  if (path != "/") page.start += fmt::format("<tr><td>{}\n", link(parent_of(path), "..", true));
  co_return co_await send_document(exchange, page, next);
}

}  // namespace nrs::server
