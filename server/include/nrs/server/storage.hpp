// Files that are not in a directory.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include <nrs/io/result.hpp>
#include <nrs/server/access.hpp>

namespace nrs::server {

/// A read-only store that a server serves, with its scheduler and its access rules in front. See
/// also UserStorage.
///
/// Calls come from several threads at once, none of them an event loop, and may block. A path is
/// absolute, with no `.`, no `..`, and no repeated or trailing slash. For one that is missing, fail
/// with std::errc::no_such_file_or_directory.
class Storage {
 public:
  struct Stat {
    bool is_directory = false;
    std::uint64_t size = 0;
    std::chrono::sys_seconds modified{};
  };

  struct Entry {
    std::string name;
    Stat stat{};
  };

  class File {
   public:
    virtual ~File() = default;
    /// Asked once, after the open.
    [[nodiscard]] virtual Stat stat() const = 0;
    /// Fills all of `into`, which lies within the file. Call `done` exactly once: before returning,
    /// or later from any thread. An exception stands for that call.
    virtual void read(std::uint64_t offset, std::span<std::byte> into,
                      std::function<void(Result<>)> done) = 0;
  };

  virtual ~Storage() = default;
  virtual Result<Stat> stat(const std::string& path) = 0;
  virtual Result<std::vector<Entry>> list(const std::string& path) = 0;
  virtual Result<std::unique_ptr<File>> open(const std::string& path) = 0;
};

/// Who is asking. It is empty when the server asks for itself, as for a redirector's look-up.
struct Requester {
  std::string address{};
  /// As the client has stated it.
  std::string login_name{};
  /// If the server authenticates its clients.
  std::optional<Principal> principal{};
};

/// A Storage that learns who is asking, and can be written to. The server's own rules are checked
/// first. Changes come only from a server that is `writable` and has no directory.
class UserStorage : public Storage {
 public:
  /// An upload. If it is destroyed before commit() has succeeded, it must leave nothing.
  class NewFile {
   public:
    virtual ~NewFile() = default;
    /// Writes come in any order, several at once; those that overlap come one after another.
    virtual Result<> write(std::uint64_t offset, std::span<const std::byte> bytes) = 0;
    /// For a client's sync, once its writes have ended.
    virtual Result<> sync() { return {}; }
    /// Makes the file last, under its name. It is not called if any write has failed.
    virtual Result<> commit() = 0;
  };

  virtual Result<Stat> stat_for(const Requester& who, const std::string& path) = 0;
  virtual Result<std::vector<Entry>> list_for(const Requester& who, const std::string& path) = 0;
  virtual Result<std::unique_ptr<File>> open_for(const Requester& who, const std::string& path) = 0;

  // Without `may_replace`, a name that is taken must fail with std::errc::file_exists. Missing
  // directories above a new name should be made.

  virtual Result<std::unique_ptr<NewFile>> create(const Requester& /*who*/,
                                                  const std::string& /*path*/,
                                                  bool /*may_replace*/) {
    return read_only();
  }
  virtual Result<> make_directory(const Requester& /*who*/, const std::string& /*path*/) {
    return read_only();
  }
  virtual Result<> rename(const Requester& /*who*/, const std::string& /*from*/,
                          const std::string& /*to*/, bool /*may_replace*/) {
    return read_only();
  }
  /// A file or an empty directory.
  virtual Result<> remove(const Requester& /*who*/, const std::string& /*path*/) {
    return read_only();
  }

  Result<Stat> stat(const std::string& path) final { return stat_for({}, path); }
  Result<std::vector<Entry>> list(const std::string& path) final { return list_for({}, path); }
  Result<std::unique_ptr<File>> open(const std::string& path) final { return open_for({}, path); }

 private:
  static tl::unexpected<Error> read_only() {
    return tl::unexpected(Error{std::errc::read_only_file_system, "the store does not allow that"});
  }
};

}  // namespace nrs::server

/// Define this in a shared object, and `nrsd serve --storage` can load it. It needs no library of
/// ours.
extern "C" [[gnu::visibility("default")]] void nrs_make_storage_1(
    const std::string& argument, nrs::Result<std::shared_ptr<nrs::server::Storage>>& storage);
