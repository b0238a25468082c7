#pragma once

#include <chrono>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include <nrs/device.hpp>
#include <nrs/io/result.hpp>
#include <nrs/policy.hpp>
#include <nrs/server/access.hpp>
#include <nrs/server/stats.hpp>
#include <nrs/server/storage.hpp>
#include <nrs/throttle.hpp>

namespace nrs::server {

/// Who counts as one user, for equal device time and for the limits on each user.
enum class FairBy : std::uint8_t {
  kUser,  ///< the authenticated identity, or else the login name, or else the address
  kAddress,
  kNone,  ///< devices are shared among files; for limits, as kUser
};

/// Puts clients in a class, and says what they may ask for. A rule matches an open if each of its
/// four lists is empty or has an entry that does. The first rule that matches decides.
struct Rule {
  /// As authenticated. On a server with no methods for that, the login names that clients state.
  std::vector<std::string> users{};
  /// As authenticated, or else those that the login name has on the server's system.
  std::vector<std::string> groups{};
  /// Addresses, or networks such as 10.0.0.0/8.
  std::vector<std::string> networks{};
  /// Directories or files; whole names must match.
  std::vector<std::string> paths{};

  std::string class_name = "default";
  /// The other classes that `nrs.class` may name. "*" stands for all.
  std::vector<std::string> may_ask{};
  /// The shortest `nrs.deadline` that is allowed. Without it, none is.
  std::optional<Duration> min_deadline{};

  enum class ClassBy : std::uint8_t { kNone, kIssuer, kGroup };
  /// Makes a class for each issuer or group, with the settings of `class_name`.
  ClassBy class_by = ClassBy::kNone;
  /// Of each user that it matches, up to 10,000.
  unsigned weight = 1;
  /// In place of the options for each user. A rule with `paths` can have only the first.
  std::optional<RateLimit> user_limit{};
  std::optional<unsigned> max_user_connections{};
  std::optional<unsigned> max_user_files{};
};

struct StageOptions {
  /// A program and its first arguments. It is given two more: a path that is missing, and a file to
  /// make. It exits with 0 when that is whole, and with 2 if there is no such path.
  std::vector<std::string> command{};
  /// How many run at once, up to 256.
  unsigned jobs = 4;
  Duration timeout = std::chrono::minutes(20);
};

struct CopyOptions {
  /// The bytes that copies may take in the first directory. With 0 none is made.
  std::uint64_t space = 0;
  /// Opens a root:// URL. It is called as a Storage is.
  std::function<Result<std::unique_ptr<Storage::File>>(const std::string& url)> open{};
};

/// HTTP third-party copy: a client has the server fetch a file from another, or send one there.
struct TpcOptions {
  bool enabled = false;
  /// Addresses, or networks such as 10.0.0.0/8. The server connects to public addresses only,
  /// unless these say otherwise. The smallest network that holds an address decides.
  std::vector<std::string> allow{};
  std::vector<std::string> deny{};
  /// FROM=TO: credentials that were given for the host FROM follow a redirect to the host TO, over
  /// TLS. Either may be a pattern such as *.example.org.
  std::vector<std::string> forward_credentials{};
  /// To trust for other servers: a PEM file or a hashed directory. If empty, those of the system.
  std::string authorities{};
  /// At once, up to 4,096; and for each user.
  unsigned max_transfers = 256;
  unsigned max_user_transfers = 128;
  /// For a whole copy, and for the other server to make no progress.
  Duration timeout = std::chrono::hours(6);
  Duration stall_timeout = std::chrono::minutes(2);
};

struct Options {
  /// The directory to serve. No path leaves it. With a `storage` there need be none.
  std::string directory{};
  /// Further ones, usually on other devices. All are served as one tree.
  std::vector<std::string> more_directories{};
  /// For the paths that no directory has.
  std::shared_ptr<Storage> storage{};
  /// For those that are missing even so.
  StageOptions stage{};
  /// In a pool: for files whose own servers are overloaded.
  CopyOptions copies{};
  /// HOST:PORT. Port 0 takes a free one.
  std::string listen = "127.0.0.1:1094";
  /// The number of event loops, up to 1,024. Zero means one for each core.
  unsigned threads = 0;
  /// Where the policies come from; add your own here.
  PolicyRegistry registry{};
  /// Let clients make, change and remove files.
  bool writable = false;
  /// Must be set to be writable beyond loopback, unless `access` keeps strangers out.
  bool anyone_may_write = false;
  /// Even if it is writable and has access rules, which a symlink that is moved can lead past.
  bool follow_symlinks = false;
  /// Read with O_DIRECT where the file system can.
  bool direct = false;
  /// Serve the block device nodes in the directory as files.
  bool block_devices = false;
  /// Never send pages of the cache in place, where a later change to the file could alter them.
  bool always_copy = false;
  /// How long stop() waits for clients to take the replies that they are owed.
  Duration drain_timeout = std::chrono::seconds(30);
  /// The managers of the pool to serve in, as the HOST:PORT of their cms ports.
  std::vector<std::string> managers{};
  /// Where clients reach those managers. Only stock managers need it, because they do not say.
  std::string redirector{};
  /// The HOST or HOST:PORT that clients are sent to, which TLS then checks. Without one, the
  /// address.
  std::string public_name{};
  /// In a pool, a device with this wait has a load of 100, and clients are sent back.
  Duration overload_wait = std::chrono::seconds(10);

  // Server::reconfigure() changes these.

  AccessOptions access{};
  PolicyConfig policy{};
  /// The profile of every device under the directory. Without one, each device's is learned.
  std::optional<DeviceProfile> device{};
  /// Hard limits by class name. Each is for the whole server, and covers cached reads.
  std::map<std::string, RateLimit> limits{};
  std::vector<Rule> rules{};
  /// A read is sent back to wait when its class has this many requests queued at its device.
  unsigned max_queued = 65'536;
  /// A read that has waited this long, or is expected to, is told that its answer will follow.
  Duration early_reply = std::chrono::seconds(30);
  /// By directory: the profile of the device that holds it, in place of `device`.
  std::map<std::string, std::optional<DeviceProfile>> directory_devices{};

  // Only a restart changes these.

  /// The bytes that all buffers may take; read-ahead gets half. Zero means an eighth of the
  /// machine's memory, or of the cgroup's limit.
  std::uint64_t buffer_memory = 0;
  /// Names the server or device that a file of the `storage` is read from. Each gets a scheduler of
  /// its own. Without this, the storage is one device.
  std::function<std::string(const Storage::File&)> origin_of{};

  // Server::reconfigure() changes these too.

  FairBy fair_by = FairBy::kUser;
  /// For each user, in the whole server. The limit covers cached reads.
  RateLimit user_limit{};
  std::optional<unsigned> max_user_connections{};
  std::optional<unsigned> max_user_files{};
  /// By class name: the deadline of its files that are opened with none.
  std::map<std::string, Duration> latency_targets{};
  /// Copies that have begun keep the options of that time.
  TpcOptions tpc{};
};

/// An xroot and HTTP file server, running on threads of its own. It logs to spdlog's default
/// logger.
class Server {
 public:
  /// Fails with std::errc::invalid_argument if the options are at fault.
  static Result<Server> start(const Options& options);

  Server(Server&& other) noexcept;
  Server& operator=(Server&& other) noexcept;
  ~Server();

  /// The HOST:PORT that it listens on.
  [[nodiscard]] const std::string& address() const { return address_; }

  /// Puts new access and scheduling options in force. Queued reads carry on under them, and open
  /// files keep their class if it still exists. On failure nothing changes.
  Result<> reconfigure(const Options& options);

  /// Any thread may call. It fails if an event loop does not answer within two seconds.
  [[nodiscard]] Result<Stats> stats() const;

  /// A draining server is given no clients by its managers, and sends back those it has. Our own
  /// client also turns to its other sources.
  Result<> set_draining(bool draining);

  /// Takes no more connections or requests, answers those it has, and returns when all have ended.
  /// Limits and strict slices are lifted meanwhile. In a pool it drains first. Destroying the
  /// server does the same.
  void stop();

 private:
  friend struct ServerAdmin;
  class Running;
  Server(std::unique_ptr<Running> running, std::string address);

  std::unique_ptr<Running> running_;
  std::string address_;
};

}  // namespace nrs::server
