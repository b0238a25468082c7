#pragma once

#include <dlfcn.h>

namespace nrs::io {

/// A library that is loaded when it is first needed, and stays. Linking it would slow the start of
/// every program that has no use for it.
class SharedLibrary {
 public:
  explicit SharedLibrary(const char* name) : handle_(dlopen(name, RTLD_NOW)) {}

  [[nodiscard]] bool is_loaded() const { return handle_ != nullptr; }

  template <class Function>
  Function* find(const char* name) const {
    return reinterpret_cast<Function*>(is_loaded() ? dlsym(handle_, name) : nullptr);
  }

 private:
  void* handle_;
};

}  // namespace nrs::io
