#pragma once

#include <set>

#include "server/src/disk/server_report.hpp"
#include "server/src/plugin/blocking_file.hpp"
#include "server/src/qos/user_quotas.hpp"

namespace nrs::server {

/// The scheduler, the users and the rules of nrsd, for a daemon that opens its own files and whose
/// threads block. It lasts as long as the process. Any thread may call, and every call may block.
class BlockingIo : io::NonMovable {
 public:
  /// What the daemon says of an open.
  struct Open {
    std::shared_ptr<const Identity> client;
    /// It tells the client's connection from all others.
    std::string connection;
    RequestTarget target;
    /// See BlockingFile::Setup.
    std::function<bool()> has_client_left;
  };

  /// An open that has been let in. It counts against its user for as long as it lives.
  class Permit;
  struct Release {
    void operator()(Permit* permit) const;
  };
  using PermitPtr = std::unique_ptr<Permit, Release>;

  /// Each connection holds one of the daemon's threads while it waits, so by default a user can
  /// have files open on only so many: a quarter of the threads that XRootD has by default.
  static constexpr unsigned kMaxUserConnections = 2048;

  /// Fails as start() would, and changes nothing.
  static Result<> check(const Options& options);
  static Result<BlockingIo*> start(const Options& options);

  /// If it `may_refuse`, it fails if the user has too many files open, with kOverLimit if on too
  /// many connections, and for a class or a deadline that the user may not have. Otherwise it
  /// ignores those.
  Result<PermitPtr> admit(Open open, bool may_refuse);
  /// For a file that the daemon has opened. `fd` is its descriptor, or -1 if the file must not be
  /// read through that. The result lives as long as `permit`.
  BlockingFile& attach(Permit& permit, int fd);

  /// For a change that was not made through an open file. `object` is that of an io::File.
  void note_change(std::uint64_t object) { ++revisions_.of(object); }

  /// On failure nothing changes.
  Result<> reconfigure(const Options& options);
  [[nodiscard]] ServerReport report(bool with_clients) const;

 private:
  struct IoThread;
  struct ClientConnection {
    ClientReport report;
    KeyedCounter::Entry for_user;
  };

  BlockingIo(const std::shared_ptr<const RuleSet>& rules,
             std::vector<std::unique_ptr<io::Loop>> loops);
  ~BlockingIo();

  void put_in_force(const RuleSet& rules, const std::vector<DynamicClass>& classes);
  BlockingFile::Setup setup_for(const Permit& permit, Device& device, std::uint64_t object);
  std::unique_ptr<BlockingFile> make_local(Permit& permit, io::File file, bool is_written);
  void release(Permit& permit);

  SharedRules rules_;
  std::mutex reconfigure_mutex_;
  std::size_t buffer_memory_;
  ReadAheadBudget read_ahead_{buffer_memory_ / 2};
  CachePolicy cache_policy_{buffer_memory_ / 4};
  UserTable users_;
  UserQuotas quotas_;
  KeyedCounter parked_threads_;  // by user
  DeviceTable devices_;
  RevisionCounters revisions_;
  RecentFiles warm_files_;
  io::BlockingPool threads_{kBlockingThreads};
  std::vector<std::unique_ptr<IoThread>> io_threads_;
  std::atomic<std::size_t> attached_ = 0;
  std::atomic<std::size_t> local_files_ = 0;

  mutable std::mutex mutex_;
  std::map<std::string, ClientConnection> connections_;
  std::set<const Permit*> permits_;
  std::map<std::string, Traffic> closed_traffic_;  // by class
  std::size_t closing_ = 0;                        // files whose I/O goes on after their close
  std::condition_variable has_closed_;
};

}  // namespace nrs::server
