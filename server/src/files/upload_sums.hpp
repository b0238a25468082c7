#pragma once

#include <map>
#include <vector>

#include "io/src/checksum.hpp"

namespace nrs::server {

/// The checksums of an upload, computed as its data arrives, for as long as that is in order from
/// offset 0. The default type is always among them.
class UploadSums {
 public:
  /// Before the first data.
  Result<> include(std::string_view type);

  /// Gives whether the caller still has to pass `bytes` to add_slowly(), in the same order.
  [[nodiscard]] bool add(std::uint64_t offset, std::string_view bytes);
  /// For the types that would hold up a loop. This call alone may come from another thread.
  void add_slowly(std::string_view bytes);
  void on_added_slowly() { --pending_; }
  void on_truncated(std::uint64_t size);

  /// How many bytes have been summed.
  [[nodiscard]] std::uint64_t size() const { return size_; }
  [[nodiscard]] std::optional<std::string> value(std::string_view type);
  /// By type. Empty unless all the data has come in order and has been summed.
  [[nodiscard]] std::map<std::string, std::string> values();

 private:
  void include_default();

  std::vector<io::Checksum> quick_;
  std::vector<io::Checksum> slow_;
  std::uint64_t size_ = 0;
  std::size_t pending_ = 0;
  bool is_in_order_ = true;
};

}  // namespace nrs::server
