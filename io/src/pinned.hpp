#pragma once

namespace nrs::io {

/// A base for objects that the kernel, a list or a callback knows by address.
class Pinned {
 public:
  Pinned(const Pinned&) = delete;
  Pinned& operator=(const Pinned&) = delete;

 protected:
  Pinned() = default;
  ~Pinned() = default;
};

}  // namespace nrs::io
