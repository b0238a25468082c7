#pragma once

#include <nrs/server/server.hpp>

#include "io/src/blocking_pool.hpp"
#include "server/src/limits.hpp"
#include "server/src/storage/backend.hpp"

namespace nrs::server {

/// A Storage, as the server uses one.
class Store final : public Backend {
 public:
  explicit Store(const Options& options)
      : storage_(options.storage), origin_of_(options.origin_of) {}

  [[nodiscard]] Result<io::File> open(const std::string& path) const override;
  [[nodiscard]] Result<xroot::Stat> stat(const std::string& path) const override;
  [[nodiscard]] Result<xroot::Stat> stat(const io::File& file) const override;
  [[nodiscard]] Result<Cursor> list(const std::string& path, bool with_stats) const override;

 private:
  std::shared_ptr<Storage> storage_;
  std::function<std::string(const Storage::File&)> origin_of_;
  mutable io::BlockingPool readers_{kStoreThreads};
};

}  // namespace nrs::server
