#include "server/src/storage/checksums.hpp"

#include <sys/stat.h>

#include "io/src/checksum.hpp"
#include "io/src/text.hpp"
#include "server/src/base/errors.hpp"
#include "server/src/disk/chunk_reader.hpp"
#include "server/src/storage/export.hpp"

namespace nrs::server {
namespace {

using Stamp = ChecksumCache::Stamp;

// File times are coarse, so a file that was changed this lately could change again unseen.
constexpr std::chrono::seconds kTimeResolution{2};

Result<Stamp> stamp_of(const ScheduledFile& file) {
  if (file.file.source() != nullptr) return Stamp{.size = file.file.size()};
  struct stat about{};
  if (fstat(file.file.fd(), &about) != 0) return fail_errno(file.name);
  if (!S_ISREG(about.st_mode)) return fail_errno(file.name, ENOTBLK);
  return Stamp{Export::id_of(about), static_cast<std::uint64_t>(about.st_size),
               std::chrono::seconds(about.st_ctim.tv_sec) + Duration(about.st_ctim.tv_nsec),
               file.revision};
}

}  // namespace

std::optional<std::string> ChecksumCache::find(const Stamp& stamp, const std::string& type) {
  const std::lock_guard lock(mutex_);
  const auto found = known_.find({stamp.id, type});
  if (found == known_.end() || found->second.first != stamp) return std::nullopt;
  return found->second.second;
}

// A sum is kept only if the file had rested for kTimeResolution, so whole seconds show any change.
std::optional<std::string> ChecksumCache::find(const FileStat& stat, const std::string& type) {
  const std::lock_guard lock(mutex_);
  const auto found = known_.find({stat.id, type});
  if (found == known_.end() || !stat.ownership) return std::nullopt;
  const auto& [stamp, value] = found->second;
  const auto changed = std::chrono::floor<std::chrono::seconds>(stamp.changed).count();
  if (stamp.size != stat.size || changed != stat.ownership->changed) return std::nullopt;
  return value;
}

void ChecksumCache::keep(const Stamp& stamp, const std::string& type, std::string value) {
  const std::lock_guard lock(mutex_);
  if (known_.size() >= kMaxEntries) known_.clear();
  known_[{stamp.id, type}] = {stamp, std::move(value)};
}

std::string checksum_type(const RequestTarget& target) {
  return io::lower_case(target.parameter("cks.type").value_or(io::Checksum::kTypes[0]));
}

io::Task<Result<std::string>> checksum_of(IoResources& resources, ChecksumCache& cache,
                                          std::shared_ptr<ScheduledFile> file, std::string type,
                                          std::function<bool()> is_wanted) {
  io::BlockingPool& threads = file->threads;
  auto checksum = io::Checksum::create(type);
  if (!checksum) co_return fail(checksum.error());
  const auto began = std::chrono::system_clock::now().time_since_epoch();
  const Result<Stamp> before =
      co_await threads.run(resources.loop, [&] { return stamp_of(*file); });
  if (!before) co_return fail(before.error());
  if (auto known = cache.find(*before, type)) {
    co_return std::move(*known);
  }

  ChunkReader reader(resources);
  reader.expect_all_of(*file);
  Result<> summed;
  for (std::uint64_t offset = 0; summed && offset < before->size; offset += kMaxDeviceRead) {
    const auto length =
        static_cast<std::uint32_t>(std::min<std::uint64_t>(before->size - offset, kMaxDeviceRead));
    const Result<io::Payload> data = co_await reader.read(file, offset, length);
    summed = co_await threads.run(resources.loop, [&] {
      return data.map([&](const io::Payload& payload) { checksum->add(payload.bytes()); });
    });
    if (!is_wanted()) summed = fail(client_has_left());
  }
  co_await reader.stop();
  if (!summed) co_return fail(summed.error());
  const Result<Stamp> after = co_await threads.run(resources.loop, [&] { return stamp_of(*file); });
  if (!after) co_return fail(after.error());
  // The revision may be another file's, so it decides only what is kept.
  if (after->size != before->size || after->changed != before->changed) {
    co_return fail(std::errc::text_file_busy, "{}: it has changed while it was summed", file->name);
  }
  std::string value = checksum->finish();
  if (file->file.source() == nullptr && before->changed + kTimeResolution < began) {
    cache.keep(*before, type, value);
  }
  co_return value;
}

}  // namespace nrs::server
