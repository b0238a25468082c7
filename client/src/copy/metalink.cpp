#include "client/src/copy/metalink.hpp"

#include <algorithm>
#include <map>

#include <pugixml.hpp>

#include "client/src/connection/url.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/text_file.hpp"

namespace nrs::client {
namespace {

constexpr unsigned kLastPriority = 999'999;

// A document may give the namespace a prefix.
bool is_named(const pugi::xml_node& node, std::string_view name) {
  const std::string_view full = node.name();
  return full.substr(full.find(':') + 1) == name;
}

// The path in a URL of this format has %-escapes, while ours are taken as written.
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

Result<MetalinkFile> read_file_element(const pugi::xml_node& element) {
  const auto refuse = [](std::string why) {
    return fail({std::errc::bad_message, std::move(why)});
  };
  MetalinkFile file{element.attribute("name").value(), {}};
  if (!stays_below(file.name)) return refuse(fmt::format("'{}' is not a relative name", file.name));
  std::multimap<unsigned, std::string> urls;
  Error no_url{std::errc::bad_message, fmt::format("{} has no root:// URL", file.name)};
  for (const pugi::xml_node& child : element.children()) {
    const std::string_view text = child.text().get();
    if (is_named(child, "size")) {
      file.replicas.size = io::parse_number<std::uint64_t>(text);
      if (!file.replicas.size) return refuse(fmt::format("'{}' is not a size in bytes", text));
    } else if (is_named(child, "url") && Url::has_our_scheme(text)) {
      const std::string_view priority = io::trim(child.attribute("priority").value());
      const auto number = priority.empty() ? kLastPriority : io::parse_number<unsigned>(priority);
      const std::string url = unescape_path(text);
      if (const auto parsed = Url::parse(url); !parsed) {
        no_url = parsed.error();
      } else if (!number) {
        no_url.message = fmt::format("'{}' is not a priority", priority);
      } else {
        urls.emplace(*number, url);
      }
    }
  }
  if (urls.empty()) return fail(no_url);
  for (const auto& [priority, url] : urls) {
    if (file.replicas.urls.size() < Url::kMaxServers) file.replicas.urls.push_back(url);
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
    return fail(std::errc::bad_message, "{}:{}: {}", path, std::ranges::count(before, '\n') + 1,
                why);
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
  for (const pugi::xml_node& element : root.children()) {
    if (!is_named(root, "metalink") || !is_named(element, "file")) continue;
    auto file = read_file_element(element);
    files.push_back(
        file ? std::move(*file)
             : MetalinkFile{"", {}, refuse(element.offset_debug(), file.error().message).value()});
  }
  if (files.empty()) return refuse(root.offset_debug(), "no file of Metalink 4 is described");
  return files;
}

}  // namespace nrs::client
