#pragma once

#include <nrs/server/server.hpp>

#include "io/src/blocking_pool.hpp"
#include "server/src/access/identity.hpp"
#include "server/src/limits.hpp"
#include "server/src/storage/backend.hpp"

namespace nrs::server {

Requester requester_of(const Identity& client);

/// A Storage, as the server uses one. The calls of a Backend are the server's own.
class Store final : public Backend {
 public:
  explicit Store(const Options& options)
      : storage_(options.storage), origin_of_(options.origin_of) {}

  [[nodiscard]] Result<io::File> open(const std::string& path) const override {
    return open_for({}, path);
  }
  [[nodiscard]] Result<xroot::Stat> stat(const std::string& path) const override {
    return stat_for({}, path);
  }
  [[nodiscard]] Result<xroot::Stat> stat(const io::File& file) const override;
  [[nodiscard]] Result<Cursor> list(const std::string& path, bool /*with_stats*/) const override {
    return list_for({}, path);
  }

  [[nodiscard]] Result<io::File> open_for(const Requester& who, const std::string& path) const;
  [[nodiscard]] Result<xroot::Stat> stat_for(const Requester& who, const std::string& path) const;
  [[nodiscard]] Result<Cursor> list_for(const Requester& who, const std::string& path) const;

  /// Null for a plain Storage.
  [[nodiscard]] UserStorage* for_users() const { return for_users_; }
  /// It needs for_users(). The file is written through `upload`, and cannot be read.
  [[nodiscard]] Result<io::File> create(const Requester& who, const std::string& path,
                                        bool may_replace,
                                        std::shared_ptr<UserStorage::NewFile>& upload) const;
  /// For reads and writes, which must not hold up opens.
  [[nodiscard]] io::BlockingPool& data_threads() const { return data_threads_; }

 private:
  std::shared_ptr<Storage> storage_;
  UserStorage* for_users_ = dynamic_cast<UserStorage*>(storage_.get());
  std::function<std::string(const Storage::File&)> origin_of_;
  mutable io::BlockingPool data_threads_{kStoreThreads};
};

}  // namespace nrs::server
