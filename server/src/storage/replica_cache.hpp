#pragma once

#include <list>

#include "io/src/endpoint.hpp"
#include "server/src/base/limits.hpp"
#include "server/src/disk/blocking_write_back.hpp"
#include "server/src/storage/background_fetcher.hpp"
#include "server/src/storage/scratch_directory.hpp"

namespace nrs::server {

/// Replicas of files whose own servers are overloaded. They are no part of the name space: one is
/// served only to a client that the redirector sends for it, and only once the original has been
/// seen unchanged within BackgroundFetcher::kKeepsSuccess. Any thread may call.
class ReplicaCache : io::NonMovable {
 public:
  ReplicaCache(CopyOptions options, ScratchDirectory folder)
      : options_(std::move(options)), folder_(std::move(folder)) {}

  /// Where the replica is in the first directory. It fails with kRetryLater while that is fetched
  /// through `redirector`.
  Result<std::string> find(const std::string& path, const io::Endpoint& redirector,
                           const DeviceCharge& charge);

 private:
  struct Replica {
    std::string path;
    std::string name;
    Storage::Stat original;
    bool is_whole = false;
  };
  using Position = std::list<Replica>::iterator;

  Result<> bring_up_to_date(const std::string& path, const std::string& url,
                            const DeviceCharge& charge, const std::stop_token& stop);
  /// Gives nothing if the replica is good as it is.
  Result<std::optional<Position>> make_room(const std::string& path, const Storage::Stat& original,
                                            std::vector<std::string>& dropped);
  std::string drop(Position copy);
  [[nodiscard]] Result<> download(Storage::File& original, const Replica& copy,
                                  const DeviceCharge& charge, const std::stop_token& stop) const;

  CopyOptions options_;
  ScratchDirectory folder_;
  std::mutex mutex_;
  std::list<Replica> by_use_;  // the latest first
  std::map<std::string, Position> by_path_;
  std::uint64_t used_ = 0;
  std::uint64_t made_ = 0;
  BackgroundFetcher fetcher_{kReplicaJobs};
};

}  // namespace nrs::server
