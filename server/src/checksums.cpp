#include "server/src/checksums.hpp"

#include <sys/stat.h>

#include "io/src/checksum.hpp"
#include "server/src/context.hpp"

namespace nrs::server {
namespace {

using Stamp = ChecksumCache::Stamp;

// File times are coarse, so a file that was changed this lately could change again unseen.
constexpr std::chrono::seconds kTimeResolution{2};

Result<Stamp> stamp_of(const OpenFile& file) {
  struct stat about{};
  if (fstat(file.file.fd(), &about) != 0) return fail_errno(file.path);
  if (!S_ISREG(about.st_mode)) return fail_errno(file.path, ENOTBLK);
  return Stamp{static_cast<std::uint64_t>(about.st_size),
               std::chrono::seconds(about.st_ctim.tv_sec) + Duration(about.st_ctim.tv_nsec),
               file.revision};
}

/// Reads one piece at a time, for a coroutine.
class PieceReader final : Piece::Owner, io::Pinned {
 public:
  explicit PieceReader(Context& context) : context_(context), changed_(context.loop) {}

  io::Task<Result<io::Payload>> read(std::shared_ptr<OpenFile> file, std::uint64_t offset) {
    context_.rulebook->refresh(file->service);
    if (const auto& throttle = file->service.throttle) {
      io::Timer booked([this] { changed_.notify(); });
      context_.loop.arm(booked, throttle->reserve(kMaxDeviceRead, 1));
      while (booked.armed()) co_await changed_.wait();
    }
    Piece& piece = context_.take_piece();
    piece.fetch(*this, file, {0, kMaxDeviceRead, static_cast<std::int64_t>(offset)},
                Piece::choose_route(*file, offset, kMaxDeviceRead));
    while (!piece.done()) co_await changed_.wait();
    Result<io::Payload> data = piece.take_data();
    if (piece.error() != 0) data = fail_errno(file->path, piece.error());
    context_.give_back(piece);
    co_return data;
  }

 private:
  void on_fetched(Piece& /*piece*/) override { changed_.notify(); }
  bool has_room() override { return true; }
  [[nodiscard]] bool takes_pipes() const override { return false; }

  Context& context_;
  io::Signal changed_;
};

}  // namespace

std::optional<std::string> ChecksumCache::find(std::uint64_t object, const std::string& type,
                                               const Stamp& stamp) {
  const std::lock_guard lock(mutex_);
  const auto found = known_.find({object, type});
  if (found == known_.end() || found->second.first != stamp) return std::nullopt;
  return found->second.second;
}

void ChecksumCache::keep(std::uint64_t object, const std::string& type, const Stamp& stamp,
                         std::string value) {
  const std::lock_guard lock(mutex_);
  if (known_.size() >= kMaxEntries) known_.clear();
  known_[{object, type}] = {stamp, std::move(value)};
}

io::Task<Result<std::string>> checksum_of(Context& context, std::shared_ptr<OpenFile> file,
                                          std::string type, std::function<bool()> is_wanted) {
  io::BlockingPool& blocking = context.shared.blocking;
  auto checksum = io::Checksum::create(type);
  if (!checksum) co_return fail(checksum.error());
  const auto began = std::chrono::system_clock::now().time_since_epoch();
  const Result<Stamp> before = co_await blocking.run(context.loop, [&] { return stamp_of(*file); });
  if (!before) co_return fail(before.error());
  const std::uint64_t object = file->file.object();
  if (auto known = context.shared.checksums.find(object, type, *before)) {
    co_return std::move(*known);
  }

  PieceReader reader(context);
  for (std::uint64_t offset = 0; offset < before->size; offset += kMaxDeviceRead) {
    if (!is_wanted()) co_return fail(std::errc::operation_canceled, "the client has left");
    const Result<io::Payload> data = co_await reader.read(file, offset);
    if (!data) co_return fail(data.error());
    co_await blocking.run(context.loop, [&] {
      checksum->add(data->bytes());
      return true;
    });
  }
  const Result<Stamp> after = co_await blocking.run(context.loop, [&] { return stamp_of(*file); });
  if (!after) co_return fail(after.error());
  // The revision may be another file's, so it decides only what is kept.
  if (after->size != before->size || after->changed != before->changed) {
    co_return fail(std::errc::text_file_busy, "{}: it has changed while it was summed", file->path);
  }
  std::string value = checksum->finish();
  if (before->changed + kTimeResolution < began) {
    context.shared.checksums.keep(object, type, *before, value);
  }
  co_return value;
}

}  // namespace nrs::server
