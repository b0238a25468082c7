#pragma once

#include <array>
#include <memory>
#include <set>
#include <vector>

#include "io/src/fail.hpp"
#include "io/src/file.hpp"
#include "io/src/xroot/pages.hpp"
#include "server/src/access/census.hpp"
#include "server/src/device.hpp"
#include "server/src/log.hpp"
#include "server/src/revisions.hpp"
#include "server/src/rulebook.hpp"
#include "server/src/run.hpp"
#include "server/src/session_table.hpp"
#include "server/src/storage/preallocation.hpp"
#include "server/src/storage/volume.hpp"
#include "server/src/warmth.hpp"

namespace nrs::server {

/// A file as one client has it open. Its reads keep it alive past a close.
struct OpenFile {
  std::shared_ptr<const io::File> descriptor;
  std::string path;
  Volume& volume;
  Device& device;
  Service service;
  Revisions::Counter& revision;
  bool is_settled = false;
  /// Set if it is open for writing.
  std::optional<Draft> draft{};
  const io::File& file = *descriptor;

  std::uint64_t revision_at_open = revision;
  const io::File::Version version_at_open = file.version();
  /// Once a write has failed, the file can no longer be synced or kept.
  std::optional<Error> lost_write{};
  /// Sent with a wrong CRC, and not since. The file cannot be closed with any.
  std::set<xroot::Page> bad_pages{};
  /// A client may have the right to change a file, and not to read it.
  bool is_readable = true;
  /// Another member is copying it, to relieve this one.
  bool is_being_copied = false;
  bool is_closed = false;
  Warmth warmth{};
  Run run{};
  /// The size, as of a turn of its loop.
  std::uint64_t latest_size = 0;
  std::uint64_t latest_size_turn = 0;
  /// Whether it may yet be read ahead past the page cache; unknown until it is first read ahead.
  std::optional<bool> may_bypass_cache{};

  /// Set once it is: the same file, with O_DIRECT.
  std::unique_ptr<const io::File> direct{};
  /// Set while space is reserved for an upload.
  std::unique_ptr<Preallocation> preallocation{};

  /// Pages that are sent in place change if the file does, so one that may be in use is copied.
  [[nodiscard]] bool may_splice() const { return is_settled && revision == revision_at_open; }
  [[nodiscard]] bool is_unchanged() const { return file.version().has_same_data(version_at_open); }

  /// `error` is an errno.
  const Error& lose_write(std::uint64_t offset, std::uint32_t length, int error) {
    lost_write =
        fail_errno(fmt::format("{}: cannot write {} bytes at {}", path, length, offset), error)
            .value();
    log(Level::kError, "{}", lost_write->message);
    return *lost_write;
  }
};

/// The open files of one connection, by handle.
class FileTable {
 public:
  [[nodiscard]] std::size_t size() const { return files_.size() - free_.size(); }
  [[nodiscard]] bool has_drafts() const {
    return std::ranges::any_of(files_,
                               [](const auto& each) { return each.first && each.first->draft; });
  }

  /// For its address, and for its user.
  using Counts = std::array<Census::Entry, 2>;

  xroot::FileHandle add(std::shared_ptr<OpenFile> file, Counts counted) {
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
    if (handle < files_.size() && files_[handle].first) return files_[handle].first;
    return fail(std::errc::bad_file_descriptor, "handle {} is not an open file", handle);
  }

  [[nodiscard]] Result<std::shared_ptr<OpenFile>> find_writable(xroot::FileHandle handle) const {
    Result<std::shared_ptr<OpenFile>> file = find(handle);
    if (!file || (*file)->draft) return file;
    return fail(std::errc::bad_file_descriptor, "{} is not open for writing", (*file)->path);
  }

  Result<std::shared_ptr<OpenFile>> remove(xroot::FileHandle handle) {
    if (const auto file = find(handle); !file) return fail(file.error());
    files_[handle].first->is_closed = true;
    free_.push_back(handle);
    return std::exchange(files_[handle], {}).first;
  }

  /// After a break, a stock client opens its files again and goes on where it was. That must not
  /// be in somebody else's file, or after a write that was lost.
  Result<> check_resumed(const OpenFile& file) {
    if (!file.draft) return {};
    const auto earlier = interrupted.extract(file.path);
    if (!earlier || file.draft->place) return {};
    if (earlier.mapped().lost_write) return fail(*earlier.mapped().lost_write);
    if (earlier.mapped().file == file.draft->id) return {};
    return fail(std::errc::operation_canceled, "{} has been replaced while the client was away",
                file.path);
  }

  /// For the end of the connection.
  InterruptedWrites take_interrupted() {
    for (const auto& [file, counted] : files_) {
      if (file && file->draft) interrupted[file->path] = {file->draft->id, file->lost_write};
    }
    return std::move(interrupted);
  }

  /// Those of the client's earlier sessions that it has not opened again.
  InterruptedWrites interrupted;

 private:
  std::vector<std::pair<std::shared_ptr<OpenFile>, Counts>> files_;
  std::vector<xroot::FileHandle> free_;
};

}  // namespace nrs::server
