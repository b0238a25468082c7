#pragma once

#include "io/src/fail.hpp"
#include "server/src/access/gate.hpp"
#include "server/src/rulebook.hpp"

namespace nrs::server {

/// Who has sent a request, and the rules that held then. The name of its host is known, if they
/// need it.
struct Caller {
  /// The only way from the text of a request to a path.
  [[nodiscard]] Result<Target> target(std::string_view text, Action action) const {
    Result<Target> named = Target::parse(text);
    if (!named) return named;
    return gate->check(*identity, action, named->path()).and_then([&] { return std::move(named); });
  }

  [[nodiscard]] bool may(Action action, const Target& target) const {
    return gate->check(*identity, action, target.path()).has_value();
  }

  std::shared_ptr<const Identity> identity;
  std::shared_ptr<const Gate> gate;
  std::shared_ptr<const Rulebook> rulebook;
};

}  // namespace nrs::server
