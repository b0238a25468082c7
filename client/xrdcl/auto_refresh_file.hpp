#pragma once

#include "client/xrdcl/plugin_state.hpp"

namespace nrs::xrdcl {

/// A file that is open in one process. Unlike a client::File, it follows the file's size by itself,
/// as a stock client does. Any thread may call.
class AutoRefreshFile : public std::enable_shared_from_this<AutoRefreshFile> {
 public:
  AutoRefreshFile(client::Replicas its_replicas, Runtime& its_runtime, client::File file)
      : replicas(std::move(its_replicas)), runtime(its_runtime), file_(std::move(file)) {}

  [[nodiscard]] client::File file() const;
  /// Gives the bytes read. Only if `may_be_short` can the one range cross the end of the file.
  void read(const std::vector<client::Range>& ranges, bool may_be_short,
            const client::Callback<std::size_t>& done);

  const client::Replicas replicas;
  Runtime& runtime;
  const pid_t process = getpid();

 private:
  /// Gives whether `failed` has been truncated, and file() is now what is left of it.
  void reopen_if_truncated(const client::File& failed, const std::function<void(bool)>& done);

  mutable std::mutex mutex_;
  client::File file_;
};

}  // namespace nrs::xrdcl
