#pragma once

#include "server/src/storage/export.hpp"

namespace nrs::server {

/// A folder within a served directory that no client can reach. It goes with this object, or after
/// a crash when the next one is made. Every call may block.
class ScratchDirectory {
 public:
  static Result<ScratchDirectory> create(const Export& directory);
  ScratchDirectory(ScratchDirectory&& other) noexcept = default;
  ScratchDirectory& operator=(ScratchDirectory&& other) = delete;
  ~ScratchDirectory();

  /// For the Export, and for other programs.
  [[nodiscard]] std::string path(std::string_view name) const {
    return path_ + '/' + std::string(name);
  }
  [[nodiscard]] std::string system_path(std::string_view name) const { return top_ + path(name); }

 private:
  ScratchDirectory(std::string top, std::string path, io::UniqueFd lock)
      : top_(std::move(top)), path_(std::move(path)), lock_(std::move(lock)) {}

  std::string top_;
  std::string path_;
  io::UniqueFd lock_;
};

}  // namespace nrs::server
