#pragma once

#include <sys/eventfd.h>

#include "io/src/unique_fd.hpp"

namespace nrs::io {

/// Holds back one descriptor, for a listener to answer with when the process has no other.
class SpareDescriptor {
 public:
  /// Whatever `work` opens, it must close. Another thread may be quicker to take the place.
  template <class Work>
  auto lend_to(const Work& work) {
    held_ = {};
    auto result = work();
    held_ = take();
    return result;
  }

 private:
  static UniqueFd take() { return UniqueFd(eventfd(0, EFD_CLOEXEC)); }

  UniqueFd held_ = take();
};

}  // namespace nrs::io
