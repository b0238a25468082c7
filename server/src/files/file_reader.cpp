#include "server/src/files/file_reader.hpp"

namespace nrs::server {

io::Task<Result<>> FileReader::open(const RequestTarget& target) {
  Result<OpenFileCount> counted = service_.count_file(caller_, /*for_address_too=*/false);
  if (!counted) co_return fail(counted.error());
  counted_ = std::move(*counted);
  const OpenMode to_read;
  const std::function<bool()> never_waits;
  const Result<FileOpenResult> opened =
      co_await service_.open(caller_, target, to_read, never_waits);
  if (!opened) co_return fail(opened.error());
  file_ = opened->file;
  version_ = file_->file.version();
  chunks_.expect_all_of(*file_);
  co_return Result<>();
}

io::Task<Result<io::Payload>> FileReader::next() {
  const auto length =
      static_cast<std::uint32_t>(std::min<std::uint64_t>(size() - offset_, kMaxDeviceRead));
  if (length == 0) co_return io::Payload();
  Result<io::Payload> data = co_await chunks_.read(file_, offset_, length);
  if (!data) co_return data;
  offset_ += length;
  if (data->size != length ||
      (offset_ == size() && !file_->file.version().has_same_data(version_))) {
    co_return fail(std::errc::text_file_busy, "{}: it has changed while it was read",
                   file_->path());
  }
  resources_.qos.count_read(file_->qos, length);
  co_return data;
}

io::Task<bool> FileReader::close() {
  if (file_) file_->is_closed = true;
  co_return co_await chunks_.stop();
}

}  // namespace nrs::server
