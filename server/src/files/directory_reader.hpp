#pragma once

#include <set>

#include "io/src/task.hpp"
#include "server/src/storage/volume.hpp"

namespace nrs::server {

/// Reads a directory a batch at a time, from all the volumes that have it. It gives each name once.
class DirectoryReader {
 public:
  /// It runs on another thread, and returns false when it has enough for now.
  using TakeEntry = std::function<bool(const Backend::Entry&)>;

  DirectoryReader(io::Loop& loop, std::vector<Volume*> volumes,
                  std::shared_ptr<const Identity> client, std::string path, bool with_stats)
      : loop_(&loop),
        volumes_(std::move(volumes)),
        client_(std::move(client)),
        path_(std::move(path)),
        with_stats_(with_stats) {}

  /// Has each entry come with its stored checksum. No file is read for that.
  void include_checksums(std::string_view type) { checksum_type_ = type; }

  /// Gives whether there may be more.
  io::Task<Result<bool>> read(const TakeEntry& take);
  /// The next few hundred. None at the end.
  io::Task<Result<std::vector<Backend::Entry>>> read_batch();

 private:
  void add_checksum(const Volume& volume, Backend::Entry& entry) const;
  Result<bool> read_from(const Volume& volume, const TakeEntry& take);
  Result<bool> is_listed(const std::string& name);

  io::Loop* loop_;
  std::vector<Volume*> volumes_;
  std::shared_ptr<const Identity> client_;
  std::string path_;
  bool with_stats_;
  std::string checksum_type_;
  std::size_t current_ = 0;
  Backend::Cursor cursor_;
  std::set<std::string> seen_;  // only with several volumes
  bool has_seen_more_ = false;
};

}  // namespace nrs::server
