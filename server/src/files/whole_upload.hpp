#pragma once

#include "io/src/digest.hpp"
#include "server/src/files/file_session.hpp"

namespace nrs::server {

/// Stores a file from data that comes in order. The file gets its name only when all of it is on
/// disk and has the checksums that were stated; until then, the old file stays. To give up, destroy
/// it while none of its tasks runs and nothing is writing into its window.
class WholeUpload : io::NonMovable {
 public:
  struct Terms {
    /// If it is known. Data of another size is then refused.
    std::optional<std::uint64_t> size{};
    /// If not, a name that is taken fails with EEXIST, at the open or at the end.
    bool may_replace = true;
    std::vector<io::Digest> digests{};
  };

  WholeUpload(FileSession& files, Caller caller) : files_(files), caller_(std::move(caller)) {}
  ~WholeUpload();

  /// Checks the caller's rights, and makes the directories above the file.
  io::Task<Result<>> open(const RequestTarget& target, Terms terms);
  /// Has a checksum computed as the data comes. Call it before any has.
  Result<> sum(const std::string& type) { return FileSession::sum_upload(*file_, type); }

  /// Where the next data goes. It waits for room, and is never empty.
  io::Task<Result<std::span<char>>> window();
  void commit(std::size_t count);
  /// The same two steps, for data that is elsewhere.
  io::Task<Result<>> write(std::string_view data);
  [[nodiscard]] std::uint64_t size() const { return offset_ + filled_; }

  /// Of all the data, which must have come.
  io::Task<Result<std::string>> checksum(const std::string& type);
  /// For a digest that is stated only after the data.
  void expect(io::Digest digest) { terms_.digests.push_back(std::move(digest)); }
  /// A wrong digest fails with kWrongChecksum.
  io::Task<Result<>> finish();

 private:
  [[nodiscard]] Result<> check() const;
  void submit();
  io::Task<Result<>> flush();

  FileSession& files_;
  Caller caller_;
  Terms terms_;
  OpenFileCount counted_;
  std::shared_ptr<OpenFile> file_;
  // The chunk that is being filled.
  io::Buffer buffer_;
  std::uint64_t offset_ = 0;
  std::uint32_t length_ = 0;
  std::uint32_t filled_ = 0;
};

}  // namespace nrs::server
