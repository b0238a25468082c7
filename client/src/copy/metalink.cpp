#include "client/src/copy/metalink.hpp"

#include <algorithm>
#include <map>

#include <pugixml.hpp>

#include "client/src/connection/url.hpp"
#include "client/src/read/piece_hashes.hpp"
#include "io/src/checksum.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/text_file.hpp"

namespace nrs::client {
namespace {

constexpr std::int64_t kLastPriority = 999'999;

template <class... Args>
Failure bad_metalink(fmt::format_string<Args...> format, Args&&... args) {
  return fail(std::errc::bad_message, format, std::forward<Args>(args)...);
}

// A document may give the namespace a prefix.
bool is_named(const pugi::xml_node& node, std::string_view name) {
  const std::string_view full = node.name();
  return full.substr(full.find(':') + 1) == name;
}

// Metalink 3 has them one level down, in an element named `group`.
std::vector<pugi::xml_node> children_named(const pugi::xml_node& parent, std::string_view name,
                                           std::string_view group = {}) {
  std::vector<pugi::xml_node> found;
  for (const pugi::xml_node& child : parent.children()) {
    if (is_named(child, name)) found.push_back(child);
    if (is_named(child, group)) {
      for (const pugi::xml_node& inner : child.children()) {
        if (is_named(inner, name)) found.push_back(inner);
      }
    }
  }
  return found;
}

std::string_view attribute_of(const pugi::xml_node& node, const char* name) {
  return io::trim(node.attribute(name).value());
}

// The path in a URL of this format has %-escapes, while that of a root:// URL is taken as written.
std::string unescape_path(std::string_view url) {
  std::string plain;
  std::string_view rest = io::without_query(url);
  const std::string_view query = url.substr(rest.size());
  while (!rest.empty()) {
    unsigned char byte = 0;
    const bool is_escape =
        rest.size() >= 3 && rest[0] == '%' &&
        std::from_chars(rest.data() + 1, rest.data() + 3, byte, 16).ptr == rest.data() + 3 &&
        byte != 0 && byte != '?';
    plain += is_escape ? static_cast<char>(byte) : rest[0];
    rest.remove_prefix(is_escape ? 3 : 1);
  }
  return plain.append(query);
}

bool stays_below(std::string_view name) {
  const std::vector<std::string_view> parts = io::split(name, "/");
  return !parts.empty() && !name.starts_with('/') && !name.ends_with('/') && parts.back() != "." &&
         std::ranges::find(parts, "..") == parts.end();
}

// The lowest comes first. Metalink 3 has a preference, of which the highest does.
Result<std::int64_t> priority_of(const pugi::xml_node& url) {
  const bool is_preference = attribute_of(url, "priority").empty();
  const std::string_view text = attribute_of(url, is_preference ? "preference" : "priority");
  if (text.empty()) return kLastPriority;
  const auto number = io::parse_number<unsigned>(text);
  if (!number) return bad_metalink("'{}' is not a priority", text);
  return is_preference ? -std::int64_t{*number} : std::int64_t{*number};
}

Result<> read_urls(const pugi::xml_node& element, MetalinkFile& file) {
  std::multimap<std::int64_t, std::string> urls;
  Error no_url =
      bad_metalink("{} has no root:// URL, and no http:// or https:// one", file.name).value();
  for (const pugi::xml_node& child : children_named(element, "url", "resources")) {
    const std::string_view text = child.text().get();
    // In Metalink 3 that is the URL of a torrent, and not of the file.
    if (attribute_of(child, "type") == "bittorrent") continue;
    if (!Url::has_our_scheme(text) && !has_http_scheme(text)) continue;
    const std::string url = has_http_scheme(text) ? std::string(text) : unescape_path(text);
    const auto priority = check_urls({&url, 1}).and_then([&] { return priority_of(child); });
    if (priority) {
      urls.emplace(*priority, url);
    } else {
      no_url = priority.error();
    }
  }
  if (urls.empty()) return fail(no_url);
  for (const auto& [priority, url] : urls) {
    if (file.replicas.urls.size() < Url::kMaxServers) file.replicas.urls.push_back(url);
  }
  return {};
}

// Some writers leave out the zeros that an adler32 begins with.
Result<std::string> hash_value(const pugi::xml_node& hash, const io::Checksum& kind) {
  const std::string_view text = hash.text().get();
  const std::size_t digits = kind.finish().size();
  std::string value = fmt::format("{:0>{}}", io::lower_case(text), digits == 8 ? digits : 0);
  if (!text.empty() && value.size() == digits && io::from_hex(value)) return value;
  return bad_metalink("'{}' is not a {} hash", text.substr(0, 2 * digits), kind.type());
}

Result<> read_hashes(const pugi::xml_node& element, MetalinkFile& file) {
  for (const pugi::xml_node& hash : children_named(element, "hash", "verification")) {
    const auto kind = io::Checksum::of_digest(attribute_of(hash, "type"));
    if (!kind) continue;
    const auto value = hash_value(hash, *kind);
    if (!value) return fail(value.error());
    if (file.hashes.try_emplace(std::string(kind->type()), *value).first->second != *value) {
      return bad_metalink("{} has two different {} hashes", file.name, kind->type());
    }
  }
  return {};
}

Result<PieceHashes> read_pieces(const pugi::xml_node& pieces, const io::Checksum& kind) {
  const std::string_view length = attribute_of(pieces, "length");
  PieceHashes hashes{std::string(kind.type()), io::parse_number<std::uint64_t>(length).value_or(0)};
  if (hashes.length == 0) return bad_metalink("'{}' is not the length of a piece", length);
  const std::vector<pugi::xml_node> elements = children_named(pieces, "hash");
  hashes.values.resize(elements.size());
  for (std::size_t i = 0; i < elements.size(); ++i) {
    // Metalink 3 numbers them.
    const std::string_view number = attribute_of(elements[i], "piece");
    const std::size_t index =
        number.empty() ? i : io::parse_number<std::size_t>(number).value_or(SIZE_MAX);
    if (index >= elements.size() || !hashes.values[index].empty()) {
      return bad_metalink("the pieces are not numbered from 0 to {}", elements.size() - 1);
    }
    auto value = hash_value(elements[i], kind);
    if (!value) return fail(value.error());
    hashes.values[index] = std::move(*value);
  }
  return hashes;
}

// Of several sets, it takes the one with the longest hashes.
Result<> read_piece_hashes(const pugi::xml_node& element, MetalinkFile& file) {
  Result<> usable;
  std::size_t most_digits = 0;
  for (const pugi::xml_node& pieces : children_named(element, "pieces", "verification")) {
    const auto kind = io::Checksum::of_digest(attribute_of(pieces, "type"));
    if (!kind || kind->finish().size() <= most_digits) continue;
    auto hashes = read_pieces(pieces, *kind);
    if (!hashes) return fail(hashes.error());
    usable = check_usable(*hashes);
    if (!usable) continue;
    most_digits = kind->finish().size();
    file.replicas.pieces = std::move(*hashes);
  }
  return file.replicas.pieces || !file.hashes.empty() ? Result<>() : usable;
}

Result<MetalinkFile> read_file_element(const pugi::xml_node& element) {
  MetalinkFile file{element.attribute("name").value(), {}};
  if (!stays_below(file.name)) return bad_metalink("'{}' is not a relative name", file.name);
  for (const pugi::xml_node& size : children_named(element, "size")) {
    const std::string_view text = size.text().get();
    file.replicas.size = io::parse_number<std::uint64_t>(text);
    if (!file.replicas.size) return bad_metalink("'{}' is not a size in bytes", text);
  }
  for (const auto read : {read_urls, read_hashes, read_piece_hashes}) {
    if (const Result<> taken = read(element, file); !taken) return fail(taken.error());
  }
  return file;
}

}  // namespace

bool is_metalink(std::string_view source) {
  const std::string name = io::lower_case(source);
  return !is_url(name) && (name.ends_with(".meta4") || name.ends_with(".metalink"));
}

Result<std::vector<MetalinkFile>> read_metalink(const std::string& path) {
  const auto text = io::read_text_file(path);
  if (!text) return fail(text.error());
  const auto refuse = [&](std::ptrdiff_t offset, std::string_view why) {
    const auto before = std::string_view(*text).substr(0, static_cast<std::size_t>(offset));
    return bad_metalink("{}:{}: {}", path, std::ranges::count(before, '\n') + 1, why);
  };
  if (const std::size_t valid = io::utf8_prefix(*text); valid < text->size()) {
    return refuse(static_cast<std::ptrdiff_t>(valid), "not UTF-8; save it as UTF-8");
  }
  pugi::xml_document document;
  const pugi::xml_parse_result parsed =
      document.load_buffer(text->data(), text->size(),
                           pugi::parse_default | pugi::parse_trim_pcdata, pugi::encoding_utf8);
  if (!parsed) return refuse(parsed.offset, fmt::format("not XML: {}", parsed.description()));

  const pugi::xml_node root = document.document_element();
  std::vector<MetalinkFile> files;
  for (const pugi::xml_node& element : children_named(root, "file", "files")) {
    if (!is_named(root, "metalink")) break;
    auto file = read_file_element(element);
    files.push_back(
        file ? std::move(*file)
             : MetalinkFile{"", {}, refuse(element.offset_debug(), file.error().message).value()});
  }
  if (files.empty()) {
    return refuse(root.offset_debug(), "no file of Metalink 4 is described, nor of Metalink 3");
  }
  return files;
}

}  // namespace nrs::client
