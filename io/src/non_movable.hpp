#pragma once

namespace nrs::io {

/// A base for objects that the kernel, a list or a callback knows by address.
class NonMovable {
 public:
  NonMovable(const NonMovable&) = delete;
  NonMovable& operator=(const NonMovable&) = delete;

 protected:
  NonMovable() = default;
  ~NonMovable() = default;
};

}  // namespace nrs::io
