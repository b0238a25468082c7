#include "server/src/http/properties.hpp"

#include <pugixml.hpp>

#include "io/src/fail.hpp"
#include "io/src/http/escape.hpp"
#include "server/src/http/http_translation.hpp"

namespace nrs::server {
namespace {

constexpr std::string_view kDav = "DAV:";
constexpr int kMaxXmlAttributes = 64;

Failure bad_xml(std::string_view why) {
  return fail(std::errc::invalid_argument, "the XML is refused: {}", why);
}

// A name is sent back, so it must be one that every parser takes.
bool is_plain_name(std::string_view name) {
  constexpr std::string_view kFirst = "_abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
  const auto is_first = [&](char c) { return kFirst.find(c) != std::string_view::npos; };
  return !name.empty() && is_first(name[0]) && std::ranges::all_of(name, [&](char c) {
    return is_first(c) || (c >= '0' && c <= '9') || c == '-' || c == '.';
  });
}

// pugixml knows nothing of namespaces.
Result<XmlName> name_of(pugi::xml_node element) {
  const std::string_view name = element.name();
  const std::size_t colon = name.find(':');
  const bool has_prefix = colon != std::string_view::npos;
  const std::string declaration =
      has_prefix ? fmt::format("xmlns:{}", name.substr(0, colon)) : "xmlns";
  pugi::xml_attribute space;
  for (; !element.empty() && !space; element = element.parent()) {
    space = element.attribute(declaration.c_str());
  }
  XmlName full{space.value(), std::string(name.substr(has_prefix ? colon + 1 : 0))};
  if (has_prefix && full.space.empty()) return bad_xml("a prefix has no namespace");
  if (std::max(full.space.size(), full.local.size()) > PropertyQuery::kMaxNameSize) {
    return bad_xml(fmt::format("a name is over {} bytes", PropertyQuery::kMaxNameSize));
  }
  return full;
}

bool is_dav(pugi::xml_node element, std::string_view local) {
  return element.type() == pugi::node_element &&
         name_of(element) == XmlName{std::string(kDav), std::string(local)};
}

Result<> load(pugi::xml_document& document, std::string_view body, std::string_view root) {
  const pugi::xml_parse_result parsed =
      document.load_buffer(body.data(), body.size(), pugi::parse_default | pugi::parse_doctype);
  if (!parsed) return bad_xml(parsed.description());
  for (const pugi::xml_node node : document.children()) {
    if (node.type() == pugi::node_doctype) return bad_xml("it has a DOCTYPE");
  }
  // Finding a namespace takes a search through them.
  const auto has_too_many = [](pugi::xml_node node) {
    return std::distance(node.attributes_begin(), node.attributes_end()) > kMaxXmlAttributes;
  };
  if (!document.find_node(has_too_many).empty()) {
    return bad_xml(fmt::format("an element has over {} attributes", kMaxXmlAttributes));
  }
  if (is_dav(document.document_element(), root)) return {};
  return bad_xml(fmt::format("its root is not DAV:{}", root));
}

// Adds what each child of `parent` that is a `list` names.
Result<> add_names(pugi::xml_node parent, std::string_view list, std::vector<XmlName>& names) {
  for (const pugi::xml_node each_list : parent.children()) {
    if (!is_dav(each_list, list)) continue;
    for (const pugi::xml_node property : each_list.children()) {
      if (property.type() != pugi::node_element) continue;
      Result<XmlName> name = name_of(property);
      if (!name) return fail(name.error());
      const auto is_ascii = [](char c) { return c >= ' ' && c <= '~'; };
      if (!is_plain_name(name->local) || !std::ranges::all_of(name->space, is_ascii)) {
        return bad_xml("a property's name is not plain ASCII");
      }
      if (names.size() == PropertyQuery::kMaxProperties) {
        return bad_xml(fmt::format("it names over {} properties", PropertyQuery::kMaxProperties));
      }
      names.push_back({http::escaped(name->space), std::move(name->local)});
    }
  }
  return {};
}

using LiveProperties = std::vector<std::pair<std::string_view, std::string>>;

LiveProperties live_properties(const FileStat& stat, bool has_tags) {
  http::Validators validators = validators_of(stat);
  LiveProperties all{{"resourcetype", stat.is_directory() ? "<D:collection/>" : ""},
                     {"getlastmodified", std::move(validators.date)}};
  if (stat.is_directory()) return all;
  all.emplace_back("getcontentlength", std::to_string(stat.size));
  all.emplace_back("getcontenttype", "application/octet-stream");
  if (has_tags) all.emplace_back("getetag", std::move(validators.tag));
  return all;
}

std::string propstat(std::string_view properties, std::string_view status) {
  return fmt::format("<D:propstat><D:prop>{}</D:prop><D:status>HTTP/1.1 {}</D:status></D:propstat>",
                     properties, status);
}

}  // namespace

Result<PropertyQuery> PropertyQuery::parse_find(std::string_view body) {
  if (body.empty()) return PropertyQuery(Kind::kValues, {});
  pugi::xml_document document;
  if (const Result<> loaded = load(document, body, "propfind"); !loaded) {
    return fail(loaded.error());
  }
  const pugi::xml_node root = document.document_element();
  for (const pugi::xml_node each : root.children()) {
    if (is_dav(each, "allprop")) return PropertyQuery(Kind::kValues, {});
    if (is_dav(each, "propname")) return PropertyQuery(Kind::kNames, {});
  }
  std::vector<XmlName> names;
  if (const Result<> added = add_names(root, "prop", names); !added) return fail(added.error());
  if (names.empty()) return bad_xml("it names no property");
  return PropertyQuery(Kind::kValues, std::move(names));
}

Result<PropertyQuery> PropertyQuery::parse_patch(std::string_view body) {
  pugi::xml_document document;
  Result<> sound = load(document, body, "propertyupdate");
  std::vector<XmlName> names;
  for (const pugi::xml_node change : document.document_element().children()) {
    if (sound) sound = add_names(change, "prop", names);
  }
  if (!sound) return fail(sound.error());
  if (names.empty()) return bad_xml("it names no property");
  return PropertyQuery(Kind::kPatch, std::move(names));
}

std::string PropertyQuery::describe(const std::string& path, const FileStat& stat) const {
  const LiveProperties live =
      kind_ == Kind::kPatch ? LiveProperties() : live_properties(stat, has_tags_);
  std::string found;
  std::string others;
  const auto add = [&](std::string_view name, std::string_view value) {
    found += fmt::format("<D:{0}>{1}</D:{0}>", name, kind_ == Kind::kNames ? "" : value);
  };
  if (names_.empty()) {
    for (const auto& [name, value] : live) add(name, value);
  }
  for (const XmlName& name : names_) {
    const auto known = std::ranges::find(live, name.local, &LiveProperties::value_type::first);
    if (name.space == kDav && known != live.end()) {
      add(known->first, known->second);
    } else {
      others += fmt::format(R"(<{} xmlns="{}"/>)", name.local, name.space);
    }
  }
  std::string response =
      fmt::format("<D:response><D:href>{}{}</D:href>", http::percent_encoded(path),
                  stat.is_directory() && path != "/" ? "/" : "");
  if (!found.empty()) response += propstat(found, "200 OK");
  if (!others.empty()) {
    response += propstat(others, kind_ == Kind::kPatch ? "403 Forbidden" : "404 Not Found");
  }
  return response + "</D:response>\n";
}

}  // namespace nrs::server
