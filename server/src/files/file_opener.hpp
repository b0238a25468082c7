#pragma once

#include "server/src/files/caller.hpp"
#include "server/src/files/open_file.hpp"
#include "server/src/qos/loop_qos.hpp"
#include "server/src/qos/user_quotas.hpp"
#include "server/src/storage/replica_cache.hpp"
#include "server/src/storage/stager.hpp"

namespace nrs::server {

/// What the file service needs of the daemon around it. Any thread may call.
class FileServiceHost {
 public:
  /// Tells the managers of the pool, who cache where each path is.
  virtual void announce_name(const std::string& path, NameChange change) = 0;
  /// Where clients reach those managers, if that is known.
  virtual std::optional<io::Endpoint> redirector() = 0;
  /// Adds a class that a rule makes. The loops hear of it before this returns to any of them.
  virtual void add_class(const DynamicClass& made) = 0;

 protected:
  ~FileServiceHost() = default;
};

/// Opens a file on whichever volume has it or should, fetches one that is missing, and ties it to
/// its device, class and user. The caller's right has been checked. Any loop may call.
class FileOpener : io::NonMovable {
 public:
  /// `stager` and `replicas` may be null.
  FileOpener(const NameSpace& names, DeviceTable& devices, UserTable& users, UserQuotas& quotas,
             CachePolicy& cache_policy, Stager* stager, ReplicaCache* replicas,
             FileServiceHost& host, bool always_copy)
      : names_(names),
        devices_(devices),
        users_(users),
        quotas_(quotas),
        cache_policy_(cache_policy),
        stager_(stager),
        replicas_(replicas),
        host_(host),
        always_copy_(always_copy) {}

  Result<OpenFileCount> count(const Caller& caller, bool for_address_too);
  Result<KeyedCounter::Entry> count_third_party_copy(const Caller& caller) {
    return quotas_.add_third_party_copy(*caller.rules, *caller.identity);
  }
  [[nodiscard]] std::size_t open_files() const { return by_address_.total(); }
  [[nodiscard]] bool can_stage() const { return stager_ != nullptr; }

  io::Task<Result<FileOpenResult>> open_to_read(io::Loop& loop, const Caller& caller,
                                                const RequestTarget& target);
  /// Also stages a missing file, or makes a replica. If that takes a while, it fails with
  /// kRetryLater.
  io::Task<Result<FileOpenResult>> open_or_fetch(io::Loop& loop, const LoopQos& in_force,
                                                 const Caller& caller, const RequestTarget& target);
  io::Task<Result<FileOpenResult>> open_to_write(io::Loop& loop, const Caller& caller,
                                                 const RequestTarget& target, OpenMode mode);
  /// Begins to stage a file that has been found missing.
  io::Task<Result<>> stage(io::Loop& loop, const LoopQos& in_force, const Caller& caller,
                           const RequestTarget& target);

 private:
  io::Task<Result<FileQos>> qos_of_fetch(io::Loop& loop, const LoopQos& in_force,
                                         const Caller& caller, const RequestTarget& target);
  io::Task<Result<FileOpenResult>> open_replica(io::Loop& loop, const Caller& caller,
                                                const RequestTarget& target, const FileQos& qos);
  /// Null if it would have to block, and may not.
  Device* device_of(const io::File& file, io::Loop& loop, bool may_block);
  std::optional<FileOpenResult> open_at_once(Volume& volume, io::Loop& loop, const Caller& caller,
                                             const RequestTarget& target);
  // These two may block, unless the rules classify at once and the mode is from the cache.
  Result<FileQos> classify(const Caller& caller, const RequestTarget& target);
  Result<FileOpenResult> open_on(Volume& volume, const std::string& path, io::Loop& loop,
                                 const Caller& caller, const RequestTarget& target, OpenMode mode);

  const NameSpace& names_;
  DeviceTable& devices_;
  UserTable& users_;
  UserQuotas& quotas_;
  CachePolicy& cache_policy_;
  Stager* stager_;
  ReplicaCache* replicas_;
  FileServiceHost& host_;
  bool always_copy_;
  KeyedCounter by_address_;
  RevisionCounters revisions_;
  RecentFiles warm_files_;  // among those that hide their residency
};

}  // namespace nrs::server
