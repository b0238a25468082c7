#pragma once

#include <vector>

#include "io/src/xroot/requests.hpp"
#include "server/src/storage/extended_attributes.hpp"

namespace nrs::server {

/// A request for extended attributes.
struct AttributeRequest {
  enum class Operation : std::uint8_t { kDelete, kGet, kList, kSet };

  /// It refers to `payload`.
  static Result<AttributeRequest> decode(const xroot::Parameters& parameters,
                                         std::string_view payload);

  [[nodiscard]] bool modifies() const {
    return operation == Operation::kDelete || operation == Operation::kSet;
  }
  /// Gives the reply. It may block.
  [[nodiscard]] Result<std::string> apply(const ExtendedAttributes& stored) const;

  Operation operation = Operation::kList;
  /// Empty if the request names a handle.
  std::string_view path{};
  bool only_if_new = false;
  bool lists_values = false;
  std::vector<std::string_view> names{};
  std::vector<std::string_view> values{};
};

}  // namespace nrs::server
