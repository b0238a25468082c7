#pragma once

#include "server/src/auth/admission.hpp"
#include "server/src/files/directory_reader.hpp"
#include "server/src/files/file_opener.hpp"
#include "server/src/files/read_pipeline.hpp"
#include "server/src/storage/checksums.hpp"
#include "server/src/storage/extended_attributes.hpp"

namespace nrs::server {

/// What a file server does with names and files, for the clients of one loop in any protocol. Each
/// call checks the caller's rights, and leaves the loop for whatever could block. The arguments
/// must outlive the task. For the data of open files, see FileSession.
class FileService : io::NonMovable {
 public:
  /// Runs on another thread, and gives the reply.
  using UseAttributes = std::function<Result<std::string>(const ExtendedAttributes&)>;

  FileService(IoResources& resources, const NameSpace& names, FileOpener& opener,
              FileServiceHost& host, bool is_writable)
      : io_(resources), names_(names), opener_(opener), host_(host), is_writable_(is_writable) {}

  [[nodiscard]] Result<> check_writable() const {
    return is_writable_ ? Result<>()
                        : fail(std::errc::read_only_file_system, "the server is read-only");
  }
  /// The rules in force.
  [[nodiscard]] const std::shared_ptr<const RuleSet>& rules() const { return io_.qos.rules(); }
  [[nodiscard]] const Options& options() const { return io_.qos.options(); }
  /// The client of `admission`, under the rules of this moment.
  [[nodiscard]] Caller caller(const Admission& admission, const io::Stream& stream) const {
    return {admission.client(), admission.access(), rules(), &stream};
  }

  /// Call before an open, which may empty a file. It counts for as long as the result lives.
  Result<OpenFileCount> count_file(const Caller& caller, bool for_address_too) {
    return opener_.count(caller, for_address_too);
  }
  Result<KeyedCounter::Entry> count_third_party_copy(const Caller& caller) {
    return opener_.count_third_party_copy(caller);
  }
  /// With `keeps_waiting`, a missing file is staged or copied here. If that takes a while, the
  /// function says whether to wait on, or to fail with kRetryLater.
  io::Task<Result<FileOpenResult>> open(const Caller& caller, const RequestTarget& target,
                                        OpenMode mode, const std::function<bool()>& keeps_waiting);
  io::Task<Result<FileStat>> stat(const Caller& caller, const RequestTarget& target);
  io::Task<Result<FileStat>> stat(const OpenFile& file);
  io::Task<Result<DirectoryReader>> list(const Caller& caller, const RequestTarget& target,
                                         bool with_stats);
  io::Task<Result<SpaceUsage>> space(const Caller& caller, const RequestTarget& target);
  /// Brings the file's inode into the kernel's cache. With `stages`, begins to stage one that is
  /// missing; that is no error, as on a stock server.
  io::Task<Result<>> prepare(const Caller& caller, const RequestTarget& target, bool stages);

  io::Task<Result<std::string>> checksum(const Caller& caller, const RequestTarget& target,
                                         const std::string& type);
  /// Of a file that the caller has open.
  io::Task<Result<std::string>> checksum(const Caller& caller, std::shared_ptr<OpenFile> file,
                                         const std::string& type);

  io::Task<Result<std::string>> use_attributes(const Caller& caller, const RequestTarget& target,
                                               bool modifies, const UseAttributes& use);
  io::Task<Result<std::string>> use_attributes(const Caller& caller, const OpenFile& file,
                                               bool modifies, const UseAttributes& use);

  // name_changes.cpp
  io::Task<Result<>> make_directory(const Caller& caller, const RequestTarget& target, mode_t mode,
                                    bool with_parents);
  /// Unless it `replaces`, a name that is taken fails with EEXIST.
  io::Task<Result<>> rename(const Caller& caller, const RequestTarget& from,
                            const RequestTarget& to, bool replaces = true);
  /// Fails if rename() would, for a cause other than what is at `to`.
  io::Task<Result<>> check_movable(const RequestTarget& from, const RequestTarget& to);
  /// Fails if symlinks put either path within the other, so that removing `to` would harm `from`.
  io::Task<Result<>> check_apart(const RequestTarget& from, const RequestTarget& to);
  /// Whether it is only another name, so that removing it loses no data.
  io::Task<bool> is_link(const RequestTarget& target);
  /// A file or an empty directory.
  io::Task<Result<>> remove(const Caller& caller, const RequestTarget& target);
  /// The same, but from every volume on which it is not a directory with entries.
  io::Task<Result<>> remove_where_possible(const Caller& caller, const RequestTarget& target);
  /// One that is missing is as good as removed, as on a stock server, unless a store says so.
  io::Task<Result<>> remove_directory(const Caller& caller, const RequestTarget& target);
  io::Task<Result<>> change_mode(const Caller& caller, const RequestTarget& target, mode_t mode);

 private:
  friend class FileSession;

  [[nodiscard]] Result<> check_writable(const Caller& caller) const;
  [[nodiscard]] Result<> check_change(const Caller& caller, Action action,
                                      const RequestTarget& target) const;
  io::Task<std::optional<std::string>> stored_checksum(const std::string& path,
                                                       const std::string& type);
  /// Makes `change` on every volume that has the path.
  io::Task<Result<>> change_all(const Caller& caller, Action action, const RequestTarget& target,
                                const std::function<Result<>(const Backend&)>& change);

  IoResources& io_;
  const NameSpace& names_;
  FileOpener& opener_;
  FileServiceHost& host_;
  bool is_writable_;
  ReadResources read_resources_{io_};
  std::size_t traced_bytes_ = 0;
};

}  // namespace nrs::server
