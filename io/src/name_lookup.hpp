#pragma once

#include <memory>
#include <optional>

#include "io/src/socket.hpp"
#include "io/src/task.hpp"

namespace nrs::io {

/// Resolves a name in a thread of its own. The system's resolver cannot be interrupted, so
/// destroying a look-up leaves that thread to end by itself, and never waits for it.
class NameLookup : NonMovable {
 public:
  /// In the whole process. Past this, a look-up fails at once.
  static constexpr int kMaxPending = 256;

  /// `done` is notified when there is a result.
  NameLookup(Loop& loop, const Endpoint& endpoint, AsyncCondition& done);
  ~NameLookup();

  [[nodiscard]] const std::optional<Result<std::vector<Address>>>& result() const {
    return result_;
  }

 private:
  struct OwnerRef {
    std::mutex mutex;
    NameLookup* owner = nullptr;
  };

  Loop& loop_;
  AsyncCondition& done_;
  std::optional<Result<std::vector<Address>>> result_;
  std::shared_ptr<OwnerRef> ref_ = std::make_shared<OwnerRef>();
};

}  // namespace nrs::io
