#pragma once

#include <vector>

#include <nrs/io/result.hpp>

#include "io/src/xroot/requests.hpp"

namespace nrs::server {

/// A request for extended attributes. They are stored as a stock server does, as user.U.NAME, so no
/// other attribute of a file can be reached.
struct AttributeRequest {
  enum class Action : std::uint8_t { kDelete, kGet, kList, kSet };

  /// It refers to `payload`.
  static Result<AttributeRequest> decode(const xroot::Parameters& parameters,
                                         std::string_view payload);

  [[nodiscard]] bool modifies() const {
    return action == Action::kDelete || action == Action::kSet;
  }
  /// Gives the reply. `fd` may be an O_PATH. It may block.
  [[nodiscard]] Result<std::string> apply(int fd) const;

  Action action = Action::kList;
  /// Empty if the request names a handle.
  std::string_view path{};
  bool only_if_new = false;
  bool lists_values = false;
  std::vector<std::string_view> names{};
  std::vector<std::string_view> values{};
};

}  // namespace nrs::server
