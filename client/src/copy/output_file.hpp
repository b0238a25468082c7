#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include <nrs/io/result.hpp>

#include "client/src/copy/partial_file.hpp"
#include "io/src/checksum.hpp"
#include "io/src/unique_fd.hpp"

namespace nrs::client {

/// A local file that is written atomically, or a stream. A file gets its name only when commit()
/// has made it whole and durable, so a failed or killed copy leaves nothing under that name, and an
/// older file survives it.
class OutputFile {
 public:
  struct Options {
    bool replace = false;
    /// Whether commit() waits for the disk.
    bool sync = true;
    /// If set, a file is written as a PartialFile beside its path, which outlasts a failure.
    const SourceVersion* resumable = nullptr;
    /// The time that a file is given.
    std::optional<std::chrono::sys_seconds> modified{};
    /// Appended to the error that `replace` would have avoided.
    std::string_view replace_hint{};
  };

  /// "-" is standard output. A pipe or a character device is written as it is.
  static Result<OutputFile> open(const std::string& path, const Options& options);

  OutputFile(OutputFile&& other) noexcept;
  OutputFile& operator=(OutputFile&&) = delete;
  ~OutputFile();

  /// Whether writes must come in order.
  [[nodiscard]] bool is_stream() const { return is_stream_; }

  /// The bytes at the start that an earlier copy has left.
  [[nodiscard]] std::uint64_t kept() const { return partial_ ? partial_->kept() : 0; }
  [[nodiscard]] Result<> checksum_kept_bytes(const std::vector<io::Checksum*>& checksums) const;

  Result<> write(std::uint64_t offset, std::string_view bytes);
  /// The first `bytes` are written, and a later copy may go on from there.
  Result<> keep(std::uint64_t bytes) { return partial_ ? partial_->keep(bytes) : Result<>(); }
  Result<> commit();
  Result<> write_whole(std::string_view bytes) {
    return write(0, bytes).and_then([this] { return commit(); });
  }

 private:
  OutputFile(std::string path, const Options& options)
      : path_(std::move(path)), options_(options) {}
  Result<> create_unnamed();
  Result<> open_partial(const SourceVersion& version);
  [[nodiscard]] Result<> flush() const;
  Result<> finalize();
  Result<> link_hidden_name();

  std::string path_;
  Options options_;
  std::optional<mode_t> mode_;  // of the file that it replaces
  bool is_stream_ = false;
  io::UniqueFd fd_;
  std::string hidden_path_;  // empty while the file has no name
  std::optional<PartialFile> partial_;
};

}  // namespace nrs::client
