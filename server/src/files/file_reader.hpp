#pragma once

#include "server/src/disk/chunk_reader.hpp"
#include "server/src/files/file_session.hpp"

namespace nrs::server {

/// Reads all of a file into memory, a chunk at a time, in its caller's turn at the device.
class FileReader : io::NonMovable {
 public:
  FileReader(FileSession& files, Caller caller)
      : service_(files.service()),
        resources_(files.resources()),
        caller_(std::move(caller)),
        chunks_(files.resources()) {}

  /// Checks the caller's rights. A missing file is not staged. Once it has succeeded, close() must
  /// be awaited in the end.
  io::Task<Result<>> open(const RequestTarget& target);
  [[nodiscard]] const std::shared_ptr<OpenFile>& file() const { return file_; }
  [[nodiscard]] std::uint64_t size() const { return version_.size; }

  /// Empty at the end. The last chunk is given only if the file has not changed since the open.
  io::Task<Result<io::Payload>> next();
  /// Goes back to the start.
  void rewind() { offset_ = 0; }
  io::Task<bool> close();

 private:
  FileService& service_;
  IoResources& resources_;
  Caller caller_;
  ChunkReader chunks_;
  OpenFileCount counted_;
  std::shared_ptr<OpenFile> file_;
  io::File::Version version_;
  std::uint64_t offset_ = 0;
};

}  // namespace nrs::server
