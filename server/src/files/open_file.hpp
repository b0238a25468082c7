#pragma once

#include <set>

#include "server/src/base/byte_range.hpp"
#include "server/src/base/keyed_counter.hpp"
#include "server/src/disk/scheduled_file.hpp"
#include "server/src/files/upload_sums.hpp"
#include "server/src/storage/volume.hpp"

namespace nrs::server {

/// A file as one client has it open.
struct OpenFile : ScheduledFile {
  [[nodiscard]] const std::string& path() const { return name; }
  [[nodiscard]] Result<> check_readable() const {
    if (is_readable) return {};
    return fail(std::errc::permission_denied, "this client may not read {}", name);
  }
  [[nodiscard]] Result<> check_writable() const {
    if (writable) return {};
    return fail(std::errc::bad_file_descriptor, "{} is not open for writing", name);
  }

  Volume& volume;
  /// Set if it is open for writing.
  std::unique_ptr<WritableFile> writable;
  /// A client may have the right to change a file, and not to read it.
  bool is_readable = true;
  /// Another member is making a replica of it, to relieve this one.
  bool is_being_copied = false;
  /// Sent with a wrong CRC, and not since. The file cannot be closed with any.
  std::set<ByteRange> bad_pages{};
  UploadSums sums{};
};

/// What a read or a write names.
struct FileRange : ByteRange {
  std::shared_ptr<OpenFile> file;
  /// The protocol's own. It comes back with the data.
  std::uint32_t tag = 0;
};

/// Counts an open file against the limits of its address and its user, for as long as it lives.
using OpenFileCount = std::array<KeyedCounter::Entry, 2>;

struct FileOpenResult {
  std::shared_ptr<OpenFile> file;
  FileStat stat;
};

}  // namespace nrs::server
