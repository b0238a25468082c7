#include "server/src/files/whole_upload.hpp"

namespace nrs::server {

WholeUpload::~WholeUpload() {
  if (file_) file_->is_closed = true;
}

io::Task<Result<>> WholeUpload::open(const RequestTarget& target, Terms terms) {
  constexpr std::uint16_t kPermissions = 0644;
  terms_ = std::move(terms);
  Result<OpenFileCount> counted = files_.service().count_file(caller_, /*for_address_too=*/false);
  if (!counted) co_return fail(counted.error());
  counted_ = std::move(*counted);
  const RequestTarget sized = terms_.size ? target.with_size(*terms_.size) : target;
  const OpenMode mode{.modifies = true,
                      .creates = true,
                      .replaces = terms_.may_replace,
                      .makes_parents = true,
                      .persists_on_close = true,
                      .permissions = kPermissions};
  const std::function<bool()> never_waits;
  const Result<FileOpenResult> opened =
      co_await files_.service().open(caller_, sized, mode, never_waits);
  if (!opened) co_return fail(opened.error());
  file_ = opened->file;
  for (const io::Digest& digest : terms_.digests) {
    if (Result<> known = sum(digest.type); !known) co_return known;
  }
  co_return Result<>();
}

Result<> WholeUpload::check() const {
  if (file_->lost_write) return fail(*file_->lost_write);
  if (caller_.stream->closed()) return fail(client_has_left());
  if (size() <= terms_.size.value_or(size())) return {};
  return fail(std::errc::invalid_argument, "{}: there is more data than the {} bytes stated",
              file_->path(), *terms_.size);
}

io::Task<Result<std::span<char>>> WholeUpload::window() {
  Result<> sound = check();
  while (sound && !buffer_ && (files_.writes.full() || !files_.writes.has_room())) {
    co_await files_.changed.wait();
    sound = check();
  }
  if (!sound) co_return fail(sound.error());
  if (!buffer_) {
    // A small file needs no large buffer. A byte too many must fit, so that it can be refused.
    const std::uint64_t left = terms_.size ? *terms_.size - offset_ : UINT64_MAX;
    length_ = static_cast<std::uint32_t>(
        std::clamp<std::uint64_t>(left, 1, files_.writes.queue().longest_chunk(offset_)));
    buffer_ = files_.resources().memory.buffers.take(length_);
  }
  co_return std::span(buffer_.get() + filled_, length_ - filled_);
}

void WholeUpload::commit(std::size_t count) {
  assert(count <= length_ - filled_);
  filled_ += static_cast<std::uint32_t>(count);
  if (filled_ == length_) submit();
}

void WholeUpload::submit() {
  if (filled_ > 0 && !caller_.stream->closed()) {
    files_.writes.add({{offset_, filled_}, file_}, std::move(buffer_));
  }
  buffer_ = {};
  offset_ += std::exchange(filled_, 0);
}

io::Task<Result<>> WholeUpload::write(std::string_view data) {
  while (!data.empty()) {
    const Result<std::span<char>> room = co_await window();
    if (!room) co_return fail(room.error());
    const std::size_t count = data.copy(room->data(), room->size());
    commit(count);
    data.remove_prefix(count);
  }
  co_return Result<>();
}

io::Task<Result<>> WholeUpload::flush() {
  submit();
  while (check() && !files_.writes.all_answered()) co_await files_.changed.wait();
  co_return check();
}

io::Task<Result<std::string>> WholeUpload::checksum(const std::string& type) {
  const Result<> sound = co_await flush();
  if (!sound) co_return fail(sound.error());
  if (auto known = FileSession::upload_checksum(*file_, type)) co_return std::move(*known);
  if (file_->file.source() != nullptr) {
    co_return fail(std::errc::not_supported, "{}: a store needs its {} stated before the data",
                   file_->path(), type);
  }
  co_return co_await files_.service().checksum(caller_, file_, type);
}

io::Task<Result<>> WholeUpload::finish() {
  Result<> sound = co_await flush();
  if (!sound) co_return sound;
  if (size() != terms_.size.value_or(size())) {
    co_return fail(std::errc::invalid_argument, "{}: only {} of {} bytes have come", file_->path(),
                   size(), *terms_.size);
  }
  for (const io::Digest& stated : terms_.digests) {
    const Result<std::string> actual = co_await checksum(stated.type);
    if (!actual) co_return fail(actual.error());
    if (*actual == stated.hex) continue;
    co_return fail(kWrongChecksum, "{}: the data has the {} {}, and not {} as stated",
                   file_->path(), stated.type, *actual, stated.hex);
  }
  // A client that has given up may have stored a newer file since.
  if (caller_.stream->has_hung_up()) co_return fail(client_has_left());
  co_return co_await files_.close(file_);
}

}  // namespace nrs::server
