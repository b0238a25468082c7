#pragma once

#include <list>

#include "server/src/limits.hpp"
#include "server/src/storage/blocking_write_back.hpp"
#include "server/src/storage/fetcher.hpp"
#include "server/src/storage/scratch.hpp"

namespace nrs::server {

/// Copies of files whose own servers are overloaded. They are no part of the name space: one is
/// served only to a client that the redirector sends for it, and only once the original has been
/// seen unchanged within Fetcher::kKeepsSuccess. Any thread may call.
class Copies : io::Pinned {
 public:
  /// In a query: the redirector asks for a copy to be served; a server is reading in order to make
  /// one.
  static constexpr std::string_view kServeKey = "nrs.replicate";
  static constexpr std::string_view kMakeKey = "nrs.copy";

  Copies(CopyOptions options, Scratch folder)
      : options_(std::move(options)), folder_(std::move(folder)) {}

  /// Where the copy is in the first directory. It fails with xroot::kComeBack while that is fetched
  /// through `redirector`.
  Result<std::string> find(const std::string& path, const io::Endpoint& redirector,
                           const Payer& payer);

 private:
  struct Copy {
    std::string path;
    std::string name;
    Storage::Stat original;
    bool is_whole = false;
  };
  using Place = std::list<Copy>::iterator;

  Result<> bring_up_to_date(const std::string& path, const std::string& url, const Payer& payer,
                            const std::stop_token& stop);
  /// Gives nothing if the copy is good as it is.
  Result<std::optional<Place>> make_room(const std::string& path, const Storage::Stat& original,
                                         std::vector<std::string>& dropped);
  std::string drop(Place copy);
  [[nodiscard]] Result<> download(Storage::File& original, const Copy& copy, const Payer& payer,
                                  const std::stop_token& stop) const;

  CopyOptions options_;
  Scratch folder_;
  std::mutex mutex_;
  std::list<Copy> by_use_;  // the latest first
  std::map<std::string, Place> by_path_;
  std::uint64_t used_ = 0;
  std::uint64_t made_ = 0;
  Fetcher fetcher_{kCopyJobs};
};

}  // namespace nrs::server
