#pragma once

#include <chrono>
#include <optional>
#include <string>

#include "io/src/file.hpp"

namespace nrs::server {

/// A checksum as stock XRootD keeps it with a file. Times are since 1970.
struct ChecksumRecord {
  /// A `modified_second` that a stock server takes for no file's.
  static constexpr std::chrono::seconds kUnpublished{-1};

  /// What nrsd adds, in bytes that a stock server leaves unused.
  struct Exact {
    std::uint64_t size = 0;
    std::chrono::nanoseconds modified{};
  };

  /// Nothing if `attribute` is malformed, or of another type.
  static std::optional<ChecksumRecord> decode(std::string_view type, std::string_view attribute);

  std::string hex;
  /// A stock server uses the record if this is the file's mtime.
  std::chrono::seconds modified_second{};
  /// When it was written. A stock server says only the second.
  std::chrono::nanoseconds stored{};
  std::optional<Exact> exact{};
};

/// The attributes user.XrdCks.TYPE of one file. Types are those of io::Checksum. Every call may
/// block. A call that fails only costs a read of the file later, so none reports an error.
class ChecksumAttributes {
 public:
  /// `fd` may be an O_PATH.
  explicit ChecksumAttributes(int fd) : file_(io::path_of_descriptor(fd)) {}

  /// Nothing if it is missing or malformed.
  [[nodiscard]] std::optional<ChecksumRecord> get(std::string_view type) const;
  void set(std::string_view type, const ChecksumRecord& record) const;
  void remove(std::string_view type) const;
  /// Also those of types that only a stock server has. Gives whether there was any.
  [[nodiscard]] bool remove_all() const;

 private:
  std::string file_;
};

}  // namespace nrs::server
