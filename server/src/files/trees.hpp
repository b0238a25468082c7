#pragma once

#include "server/src/files/file_session.hpp"

namespace nrs::server {

// Work on a directory and all that is in it, to kMaxTreeDepth levels. The caller needs the right
// for each entry. It stops at the first failure, and what has been done by then stays done.

/// A symlink is removed, and not followed. It fails rather than remove the file with the id
/// `spared`.
io::Task<Result<>> remove_tree(FileService& service, const Caller& caller,
                               const RequestTarget& target, std::uint64_t spared = 0);

/// Fails if `from` or anything in it cannot be read, or is a symlink into `removed`.
io::Task<Result<>> check_copyable(FileService& service, const Caller& caller,
                                  const RequestTarget& from, const FileStat& about,
                                  const RequestTarget& removed);
/// Fails if the directory `from` holds a symlink into `removed`. It follows none.
io::Task<Result<>> check_links(FileService& service, const Caller& caller,
                               const RequestTarget& from, const RequestTarget& removed);

/// `to` is then whole, or as it was.
io::Task<Result<>> copy_file(FileSession& files, const Caller& caller, const RequestTarget& from,
                             const RequestTarget& to, bool may_replace);
/// Copies what is in the directory `from` into the directory `to`. Symlinks are followed.
io::Task<Result<>> copy_entries(FileSession& files, const Caller& caller, const RequestTarget& from,
                                const RequestTarget& to);

/// Of a directory whose maker names no mode.
constexpr mode_t kDirectoryMode = 0755;

}  // namespace nrs::server
