#pragma once

#include <vector>

#include "io/src/task.hpp"
#include "server/src/base/space_usage.hpp"
#include "server/src/storage/volume.hpp"

namespace nrs::server {

/// What the managers of a pool are told of a path.
enum class NameChange : std::uint8_t { kAdded, kRemoved, kTreeMoved };

/// The served directories as one tree, with a store behind them. A directory may be on several
/// volumes; a file is on one. Any loop may call.
class NameSpace {
 public:
  struct Holder {
    Volume* volume = nullptr;
    /// An error, if what it has there is out of reach.
    Result<FileStat> stat;
  };

  struct Search {
    /// The newest first.
    std::vector<Holder> holders;
    /// Set if a volume has failed or has not answered.
    std::optional<Error> failure;
    std::vector<Volume*> failed;
  };

  /// How long to wait for the volumes that have yet to answer.
  struct Timeouts {
    Duration once_found;
    Duration otherwise;
  };
  static constexpr Timeouts kToRead{std::chrono::milliseconds(20), std::chrono::seconds(30)};
  static constexpr Timeouts kToChange{std::chrono::seconds(2), std::chrono::seconds(30)};
  static constexpr Timeouts kToCreate{std::chrono::seconds(2), std::chrono::seconds(2)};
  static constexpr Timeouts kForAll{std::chrono::seconds(30), std::chrono::seconds(30)};

  struct Placement {
    Volume* volume = nullptr;
    /// The directory above exists, though perhaps on another volume.
    bool has_parent = false;
    /// A file made there would hide one in the store.
    bool is_in_store = false;
  };

  static Result<NameSpace> create(const Options& options);

  void follow_symlinks(bool follows) const;
  /// Null if there is only a store.
  [[nodiscard]] Volume* first_directory() const {
    return directories_.empty() ? nullptr : directories_[0].get();
  }

  /// Of the directories alone.
  io::Task<Search> search(io::Loop& loop, std::string path, Timeouts timeouts) const;
  io::Task<Result<FileStat>> stat(io::Loop& loop, std::string path,
                                  const Identity* client = nullptr) const;
  /// The volume to read `path` from. It need not have it.
  io::Task<Result<Volume*>> find(io::Loop& loop, std::string path) const;
  /// The directories that have `path`, or else any one, which will say what is wrong.
  /// With `needs_all`, it fails if one cannot say: what that has would later undo the change.
  io::Task<Result<std::vector<Volume*>>> find_to_change(io::Loop& loop, std::string path,
                                                        bool needs_all = true) const;
  /// Also fails for a directory that the store has too, since its part would stay behind.
  io::Task<Result<std::vector<Volume*>>> find_to_move(io::Loop& loop, std::string path) const;
  /// All that could add to a listing. It fails if one cannot say.
  io::Task<Result<std::vector<Volume*>>> find_to_list(io::Loop& loop, std::string path) const;
  /// The directory that has `path`, or else one with room for `size`.
  io::Task<Result<Placement>> place(io::Loop& loop, std::string path, std::uint64_t size) const;
  io::Task<SpaceUsage> space(io::Loop& loop, std::string path) const;

  /// This one blocks.
  [[nodiscard]] bool is_in_a_directory(const std::string& path) const;

 private:
  NameSpace() = default;
  io::Task<bool> is_in_store(io::Loop& loop, std::string path) const;

  /// Null if there are several. A store takes changes only when it is alone.
  [[nodiscard]] Volume* only_volume() const {
    if (directories_.empty()) return store_.get();
    return directories_.size() == 1 && !store_ ? first_directory() : nullptr;
  }
  io::Task<std::vector<std::optional<Export::Space>>> spaces(io::Loop& loop,
                                                             std::string path) const;

  std::vector<std::unique_ptr<Volume>> directories_;
  std::unique_ptr<Volume> store_;
};

}  // namespace nrs::server
