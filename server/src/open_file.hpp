#pragma once

#include <memory>
#include <vector>

#include "io/src/fail.hpp"
#include "io/src/file.hpp"
#include "io/src/xroot/wire.hpp"
#include "server/src/device.hpp"
#include "server/src/rulebook.hpp"
#include "server/src/run.hpp"

namespace nrs::server {

/// A file as one client has it open. Its reads keep it alive past a close.
struct OpenFile {
  /// After this many cache hits in a row, a small read tries the cache without asking first.
  static constexpr unsigned kHitsUntilWarm = 8;

  std::shared_ptr<const io::File> descriptor;
  std::string path;
  Device& device;
  Service service;
  bool may_splice = false;
  const io::File& file = *descriptor;

  bool is_closed = false;
  unsigned recent_hits = 0;
  Run run{};

  [[nodiscard]] bool warm() const { return recent_hits == kHitsUntilWarm; }
  void count_hit() { recent_hits += warm() ? 0U : 1U; }
  void count_miss() { recent_hits = 0; }
};

/// The open files of one connection, by handle.
class FileTable {
 public:
  [[nodiscard]] std::size_t size() const { return files_.size() - free_.size(); }

  xroot::FileHandle add(std::shared_ptr<OpenFile> file) {
    if (free_.empty()) {
      free_.push_back(static_cast<xroot::FileHandle>(files_.size()));
      files_.emplace_back();
    }
    const xroot::FileHandle handle = free_.back();
    free_.pop_back();
    files_[handle] = std::move(file);
    return handle;
  }

  [[nodiscard]] Result<std::shared_ptr<OpenFile>> find(xroot::FileHandle handle) const {
    if (handle < files_.size() && files_[handle]) return files_[handle];
    return fail(std::errc::bad_file_descriptor, "handle {} is not an open file", handle);
  }

  Result<> remove(xroot::FileHandle handle) {
    if (const auto file = find(handle); !file) return fail(file.error());
    files_[handle]->is_closed = true;
    files_[handle].reset();
    free_.push_back(handle);
    return {};
  }

 private:
  std::vector<std::shared_ptr<OpenFile>> files_;
  std::vector<xroot::FileHandle> free_;
};

}  // namespace nrs::server
