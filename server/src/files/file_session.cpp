#include "server/src/files/file_session.hpp"

namespace nrs::server {

// After a lost write the kernel may call the file clean, so the loss is remembered here.
io::Task<Result<>> FileSession::sync(std::shared_ptr<OpenFile> file) {
  if (!file->writable) co_return Result<>();
  const bool is_flushed = co_await writes.queue().flush(*file);
  if (!is_flushed) co_return fail(*file->lost_write);
  co_return co_await writes.sync(file);
}

io::Task<Result<>> FileSession::close(std::shared_ptr<OpenFile> file) {
  file->is_closed = true;
  read_ahead.forget(*file);
  if (!file->writable) co_return Result<>();
  // A close that must fail still takes its turn, so that no blocks pile up behind closed files.
  const bool is_flushed = co_await writes.queue().flush(*file);
  if (is_flushed && !file->bad_pages.empty()) {
    file->lost_write = fail(std::errc::argument_out_of_domain,
                            "{}: {} pages have failed their CRC and were not sent again",
                            file->path(), file->bad_pages.size())
                           .value();
  }
  co_return co_await commit(file);
}

io::Task<Result<>> FileSession::commit(std::shared_ptr<OpenFile> file) {
  const std::shared_ptr<ScheduledFile> scheduled = file;
  const std::map<std::string, std::string> sums = file->sums.values();
  const std::uint64_t summed = file->sums.size();
  const std::function<Result<>()> work = [&] {
    if (file->preallocation) file->preallocation->release();
    file->writable->offer_checksums(summed, sums);
    return file->writable->commit();
  };
  Result<> committed = co_await writes.queue().sync(scheduled, work);
  if (committed && file->writable->is_unnamed) {
    service_.host_.announce_name(file->path(), NameChange::kAdded);
  }
  co_return committed;
}

io::Task<Result<>> FileSession::truncate(const Caller& caller, std::shared_ptr<OpenFile> file,
                                         std::int64_t size) {
  Result<> done = service_.check_writable(caller).and_then([&] { return file->check_writable(); });
  if (!done) co_return done;
  co_await writes.queue().flush(*file);
  done =
      co_await file->volume.run(service_.io_.loop, [&] { return file->writable->truncate(size); });
  ++file->revision;
  file->sums.on_truncated(static_cast<std::uint64_t>(size));
  co_return done;
}

io::Task<Result<>> FileSession::truncate(const Caller& caller, const RequestTarget& target,
                                         std::int64_t size) {
  if (Result<> allowed = service_.check_change(caller, Action::kUpdate, target); !allowed) {
    co_return allowed;
  }
  const OpenMode to_update{.modifies = true};
  const Result<FileOpenResult> opened =
      co_await service_.opener_.open_to_write(service_.io_.loop, caller, target, to_update);
  if (!opened) co_return fail(opened.error());
  if (Result<> cut = co_await truncate(caller, opened->file, size); !cut) co_return cut;
  co_return co_await commit(opened->file);
}

void FileSession::on_reconfigured() {
  slow_requests.on_reconfigured();
  reads.on_reconfigured();
  writes.queue().on_reconfigured();
}

bool FileSession::finish_pending() {
  reads.abandon();
  read_ahead.abandon();
  writes.abandon();
  prefetcher.abandon();
  return reads.all_answered() && read_ahead.idle() && writes.idle() && prefetcher.idle();
}

}  // namespace nrs::server
