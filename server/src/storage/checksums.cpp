#include "server/src/storage/checksums.hpp"

#include "io/src/checksum.hpp"
#include "io/src/text.hpp"
#include "server/src/base/errors.hpp"
#include "server/src/disk/chunk_reader.hpp"
#include "server/src/storage/checksum_store.hpp"

namespace nrs::server {
namespace {

io::Task<Result<std::string>> read_and_sum(IoResources& resources,
                                           const std::shared_ptr<ScheduledFile>& file,
                                           std::uint64_t size, io::Checksum& checksum,
                                           const std::function<bool()>& is_wanted) {
  ChunkReader reader(resources);
  reader.expect_all_of(*file);
  Result<> summed;
  for (std::uint64_t offset = 0; summed && offset < size; offset += kMaxDeviceRead) {
    const auto length =
        static_cast<std::uint32_t>(std::min<std::uint64_t>(size - offset, kMaxDeviceRead));
    const Result<io::Payload> data = co_await reader.read(file, offset, length);
    summed = co_await file->threads.run(resources.loop, [&] {
      return data.map([&](const io::Payload& payload) { checksum.add(payload.bytes()); });
    });
    if (!is_wanted()) summed = fail(client_has_left());
  }
  co_await reader.stop();
  if (!summed) co_return fail(summed.error());
  co_return checksum.finish();
}

}  // namespace

std::string checksum_type(const RequestTarget& target) {
  return io::lower_case(target.parameter("cks.type").value_or(io::Checksum::kTypes[0]));
}

io::Task<Result<std::string>> checksum_of(IoResources& resources, Volume& volume,
                                          std::shared_ptr<ScheduledFile> file, std::string type,
                                          std::function<bool()> is_wanted) {
  Result<io::Checksum> checksum = io::Checksum::create(type);
  if (!checksum) co_return fail(checksum.error());
  if (volume.directory() == nullptr) {
    co_return co_await read_and_sum(resources, file, file->file.size(), *checksum, is_wanted);
  }
  type = checksum->type();
  ChecksumStore& store = volume.directory()->checksums();
  const int fd = file->file.fd();
  std::optional<ChecksumStore::Reading> reading;
  std::optional<std::string> stored = co_await volume.run(resources.loop, [&] {
    std::optional<std::string> found = store.find(fd, type);
    if (!found) reading = store.begin_reading(fd);
    return found;
  });
  if (stored) co_return std::move(*stored);
  if (!reading) co_return fail_errno(file->name, ENOTBLK);

  Result<std::string> hex =
      co_await read_and_sum(resources, file, reading->stamp.size, *checksum, is_wanted);
  if (!hex) co_return hex;
  const bool is_unchanged = co_await volume.run(
      resources.loop, [&] { return store.end_reading(fd, *reading, type, *hex); });
  if (is_unchanged) co_return hex;
  co_return fail(std::errc::text_file_busy, "{}: it has changed while it was summed", file->name);
}

}  // namespace nrs::server
