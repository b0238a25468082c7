#pragma once

#include "server/src/cluster/redirector_address.hpp"
#include "server/src/disk/kernel_settings.hpp"
#include "server/src/files/file_opener.hpp"
#include "server/src/xroot/session_table.hpp"

namespace nrs::server {

/// The options that a reload can change, checked and ready for use.
struct ConfigSnapshot {
  std::shared_ptr<const RuleSet> rules;
  std::shared_ptr<const AccessControl> access;
};

/// Owns what all loops of a file server share. Everything here is constant or has a lock of its
/// own. Only the daemon sees it whole: a Worker hands each of its parts what that part uses.
struct ServerState : io::NonMovable {
  /// `address` is where clients reach the server.
  ServerState(Options settings, const io::Endpoint& address, NameSpace volumes,
              std::optional<ScratchDirectory> for_replicas, FileServiceHost& daemon,
              io::Loop& first_loop)
      : options(std::move(settings)),
        host(daemon),
        redirector(address, users),
        names(std::move(volumes)),
        stager(options.stage.command.empty()
                   ? nullptr
                   : std::make_unique<Stager>(names, devices, first_loop, options.stage)),
        replicas(for_replicas
                     ? std::make_unique<ReplicaCache>(options.copies, std::move(*for_replicas))
                     : nullptr) {}

  /// As at the start.
  const Options options;
  FileServiceHost& host;
  const std::size_t buffer_memory = buffer_memory_for(options.buffer_memory);
  ReadAheadBudget read_ahead{buffer_memory / 2};
  CachePolicy cache_policy{buffer_memory / 4};
  KeyedCounter connections;
  UserTable users;
  UserQuotas quotas;
  SessionTable sessions;
  DeviceTable devices{options};
  RedirectorAddress redirector;
  // The threads of the next three use all of the above. They may still be destroying files after
  // `opener` has gone.
  const NameSpace names;
  const std::unique_ptr<Stager> stager;
  const std::unique_ptr<ReplicaCache> replicas;
  FileOpener opener{names,          devices,      users,
                    quotas,         cache_policy, stager.get(),
                    replicas.get(), host,         options.always_copy};
};

}  // namespace nrs::server
