#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <tuple>
#include <vector>

#include "io/src/file.hpp"

namespace nrs::server {

/// Lets many opens of one file share descriptors, so that a crowd on a popular file costs little
/// more than its sockets. Any thread may call. It must outlive the files that it gives.
class DescriptorCache {
 public:
  /// Up to this many opens each keep their own, and with it their own read-ahead in the kernel.
  static constexpr std::size_t kMaxForEachFile = 64;

  /// `fresh` itself, or an equal file that is open already. This may block, to close `fresh`.
  std::shared_ptr<const io::File> share(const std::string& path, io::File fresh);

 private:
  // The path is there because not every file system keeps its inode numbers unique.
  using Key = std::tuple<std::string, dev_t, std::uint64_t, std::uint64_t, bool>;

  struct Descriptors {
    std::vector<std::weak_ptr<const io::File>> files;
    std::size_t turn = 0;
  };

  void forget_closed(const Key& key);

  std::mutex mutex_;
  std::map<Key, Descriptors> open_;
};

}  // namespace nrs::server
