#pragma once

#include <vector>

#include "server/src/storage/backend.hpp"

namespace nrs::server {

struct XmlName {
  std::string space;
  std::string local;

  bool operator==(const XmlName&) const = default;
};

/// The properties that the body of a PROPFIND or a PROPPATCH names, and the answer for each file.
/// All properties are live: none can be set.
class PropertyQuery {
 public:
  static constexpr std::size_t kMaxBodySize = 64 << 10;
  static constexpr std::size_t kMaxProperties = 64;
  /// Of a property's name, and of its namespace.
  static constexpr std::size_t kMaxNameSize = 256;

  static constexpr std::string_view kContentType = "application/xml; charset=utf-8";
  static constexpr std::string_view kStart =
      "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n<D:multistatus xmlns:D=\"DAV:\">\n";
  static constexpr std::string_view kEnd = "</D:multistatus>\n";

  /// An empty body asks for all.
  static Result<PropertyQuery> parse_find(std::string_view body);
  static Result<PropertyQuery> parse_patch(std::string_view body);

  /// For stats that come from another server, whose tags cannot be told from them.
  void leave_out_tags() { has_tags_ = false; }

  /// The response element for one file or directory.
  [[nodiscard]] std::string describe(const std::string& path, const FileStat& stat) const;

 private:
  enum class Kind : std::uint8_t { kValues, kNames, kPatch };

  PropertyQuery(Kind kind, std::vector<XmlName> names) : kind_(kind), names_(std::move(names)) {}

  Kind kind_;
  bool has_tags_ = true;

  std::vector<XmlName> names_;  // escaped; none stands for all
};

}  // namespace nrs::server
