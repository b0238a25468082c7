#pragma once

#include <nrs/server/server.hpp>

#include "io/src/blocking_pool.hpp"
#include "server/src/base/limits.hpp"
#include "server/src/storage/backend.hpp"

namespace nrs::server {

/// The Backend for a Storage that an embedding program supplies. Only a UserStorage takes changes.
class StorageAdapter final : public Backend {
 public:
  explicit StorageAdapter(const Options& options)
      : storage_(options.storage), origin_of_(options.origin_of) {}

  [[nodiscard]] Result<Opened> open(const Identity* who, const std::string& path,
                                    const OpenMode& mode) const override;
  [[nodiscard]] Result<FileStat> stat(const Identity* who, const std::string& path) const override;
  [[nodiscard]] Result<FileStat> stat(const io::File& file) const override;
  [[nodiscard]] Result<Cursor> list(const Identity* who, const std::string& path,
                                    bool with_stats) const override;
  [[nodiscard]] Result<> make_directory(const Identity* who, const std::string& path, mode_t mode,
                                        bool with_parents) const override;
  [[nodiscard]] Result<> rename(const Identity* who, const std::string& from, const std::string& to,
                                bool may_replace) const override;
  [[nodiscard]] Result<> remove(const Identity* who, const std::string& path) const override;
  [[nodiscard]] Result<> remove_directory(const Identity* who,
                                          const std::string& path) const override;
  [[nodiscard]] Result<> change_mode(const std::string& path, mode_t mode) const override;

 private:
  [[nodiscard]] Result<Opened> create(const Identity* who, const std::string& path,
                                      const OpenMode& mode) const;

  std::shared_ptr<Storage> storage_;
  UserStorage* for_users_ = dynamic_cast<UserStorage*>(storage_.get());
  std::function<std::string(const Storage::File&)> origin_of_;
  // For reads and writes, which must not hold up opens.
  mutable io::BlockingPool data_threads_{kStoreThreads};
};

}  // namespace nrs::server
