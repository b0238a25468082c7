#pragma once

#include "io/src/file.hpp"

namespace nrs::server {

/// The extended attributes that clients keep on one file. They are stored as a stock server does,
/// as user.U.NAME, so no other attribute can be reached. Every call may block.
class ExtendedAttributes {
 public:
  /// `fd` may be an O_PATH.
  explicit ExtendedAttributes(int fd) : file_(io::path_of_descriptor(fd)) {}

  [[nodiscard]] Result<std::vector<std::string>> names() const;
  [[nodiscard]] Result<std::string> get(std::string_view name) const;
  [[nodiscard]] Result<> set(std::string_view name, std::string_view value, bool only_if_new) const;
  [[nodiscard]] Result<> remove(std::string_view name) const;

 private:
  std::string file_;
};

}  // namespace nrs::server
