#pragma once

#include <cassert>

#include "server/src/files/open_file.hpp"
#include "server/src/xroot/session_table.hpp"

namespace nrs::server {

/// The open files of one session, by handle.
class HandleTable {
 public:
  [[nodiscard]] std::size_t size() const { return files_.size() - free_.size(); }
  [[nodiscard]] bool has_writable() const {
    return std::ranges::any_of(files_,
                               [](const Entry& each) { return each.file && each.file->writable; });
  }

  xroot::FileHandle add(std::shared_ptr<OpenFile> file, OpenFileCount counted) {
    if (free_.empty()) {
      free_.push_back(static_cast<xroot::FileHandle>(files_.size()));
      files_.emplace_back();
    }
    const xroot::FileHandle handle = free_.back();
    free_.pop_back();
    files_[handle] = {std::move(file), std::move(counted)};
    return handle;
  }

  [[nodiscard]] Result<std::shared_ptr<OpenFile>> find(xroot::FileHandle handle) const {
    if (handle < files_.size() && files_[handle].file) return files_[handle].file;
    return fail(std::errc::bad_file_descriptor, "handle {} is not an open file", handle);
  }

  /// It must be open.
  void remove(xroot::FileHandle handle) {
    assert(files_[handle].file);
    free_.push_back(handle);
    files_[handle] = {};
  }

  /// After a break, a stock client opens its files again and goes on where it was. That must not
  /// be in somebody else's file, or after a write that was lost.
  Result<> check_resumed(const OpenFile& file) {
    if (!file.writable) return {};
    const auto earlier = interrupted.extract(file.path());
    if (!earlier || file.is_new) return {};
    if (earlier.mapped().lost_write) return fail(*earlier.mapped().lost_write);
    if (earlier.mapped().file == file.writable->id) return {};
    return fail(std::errc::operation_canceled, "{} has been replaced while the client was away",
                file.path());
  }

  /// For the end of the connection.
  InterruptedWrites take_interrupted() {
    for (const auto& [file, counted] : files_) {
      if (file && file->writable) {
        interrupted[file->path()] = {file->writable->id, file->lost_write};
      }
    }
    return std::move(interrupted);
  }

  /// Those of the client's earlier sessions that it has not opened again.
  InterruptedWrites interrupted;

 private:
  struct Entry {
    std::shared_ptr<OpenFile> file;
    OpenFileCount counted;
  };

  std::vector<Entry> files_;
  std::vector<xroot::FileHandle> free_;
};

}  // namespace nrs::server
