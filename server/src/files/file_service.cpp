#include "server/src/files/file_service.hpp"

#include "server/src/storage/checksum_store.hpp"

namespace nrs::server {
namespace {

Failure no_attributes() {
  return fail(std::errc::not_supported, "the files of a store have no attributes");
}

}  // namespace

// A client that has given up on a request may have made the change elsewhere, and built on it.
Result<> FileService::check_writable(const Caller& caller) const {
  return is_writable_ && caller.stream->has_hung_up() ? fail(client_has_left()) : check_writable();
}

Result<> FileService::check_change(const Caller& caller, Action action,
                                   const RequestTarget& target) const {
  return check_writable(caller).and_then([&] { return caller.check(action, target); });
}

io::Task<Result<FileOpenResult>> FileService::open(const Caller& caller,
                                                   const RequestTarget& target, OpenMode mode,
                                                   const std::function<bool()>& keeps_waiting) {
  const Result<> allowed =
      mode.modifies ? check_change(caller, mode.creates ? Action::kCreate : Action::kUpdate, target)
                    : caller.check(Action::kRead, target);
  if (!allowed) co_return fail(allowed.error());
  if (mode.modifies) co_return co_await opener_.open_to_write(io_.loop, caller, target, mode);
  if (!keeps_waiting) co_return co_await opener_.open_to_read(io_.loop, caller, target);
  for (;;) {
    Result<FileOpenResult> opened =
        co_await opener_.open_or_fetch(io_.loop, io_.qos, caller, target);
    if (opened || opened.error().code != kRetryLater || !keeps_waiting()) co_return opened;
  }
}

io::Task<Result<FileStat>> FileService::stat(const Caller& caller, const RequestTarget& target) {
  if (const Result<> allowed = caller.check(Action::kLook, target); !allowed) {
    co_return fail(allowed.error());
  }
  co_return co_await names_.stat(io_.loop, target.path(), caller.identity.get());
}

io::Task<Result<FileStat>> FileService::stat(const OpenFile& file) {
  co_return co_await file.volume.run(io_.loop,
                                     [&] { return file.volume.backend().stat(file.file); });
}

io::Task<Result<DirectoryReader>> FileService::list(const Caller& caller,
                                                    const RequestTarget& target, bool with_stats) {
  if (const Result<> allowed = caller.check(Action::kList, target); !allowed) {
    co_return fail(allowed.error());
  }
  auto volumes = co_await names_.find_to_list(io_.loop, target.path());
  if (!volumes) co_return fail(volumes.error());
  co_return DirectoryReader(io_.loop, std::move(*volumes), caller.identity, target.path(),
                            with_stats);
}

io::Task<Result<SpaceUsage>> FileService::space(const Caller& caller, const RequestTarget& target) {
  if (const Result<> allowed = caller.check(Action::kLook, target); !allowed) {
    co_return fail(allowed.error());
  }
  SpaceUsage usage = co_await names_.space(io_.loop, target.path());
  const SpaceUsage::Nodes own{1, usage.most_free,
                              (usage.total - usage.free) / (usage.total / 100 + 1)};
  if (is_writable_) usage.writable = own;
  if (opener_.can_stage()) usage.staging = own;
  co_return usage;
}

io::Task<Result<>> FileService::prepare(const Caller& caller, const RequestTarget& target,
                                        bool stages) {
  if (Result<> allowed = caller.check(Action::kStage, target); !allowed) co_return allowed;
  const Result<FileOpenResult> opened = co_await opener_.open_to_read(io_.loop, caller, target);
  if (caller.stream->closed()) co_return fail(client_has_left());
  if (!is_missing(opened) || !stages || !opener_.can_stage()) co_return Result<>();
  co_return co_await opener_.stage(io_.loop, io_.qos, caller, target);
}

io::Task<std::optional<std::string>> FileService::stored_checksum(const std::string& path,
                                                                  const std::string& type) {
  const Result<io::Checksum> named = io::Checksum::create(type);
  if (!named) co_return std::nullopt;
  const Result<Volume*> volume = co_await names_.find(io_.loop, path);
  const Export* directory = volume ? (*volume)->directory() : nullptr;
  if (directory == nullptr) co_return std::nullopt;
  co_return co_await (*volume)->run(io_.loop, [&] {
    const Result<io::UniqueFd> fd = directory->find_plain(path);
    return fd ? directory->checksums().find(fd->get(), std::string(named->type())) : std::nullopt;
  });
}

io::Task<Result<std::string>> FileService::checksum(const Caller& caller,
                                                    const RequestTarget& target,
                                                    const std::string& type) {
  if (const Result<> allowed = caller.check(Action::kLook, target); !allowed) {
    co_return fail(allowed.error());
  }
  // An open would count as reading an upload back, and make all uploads stay in the cache.
  std::optional<std::string> stored = co_await stored_checksum(target.path(), type);
  if (stored) co_return std::move(*stored);
  const Result<FileOpenResult> opened = co_await opener_.open_to_read(io_.loop, caller, target);
  if (!opened) co_return fail(opened.error());
  co_return co_await checksum(caller, opened->file, type);
}

io::Task<Result<std::string>> FileService::checksum(const Caller& caller,
                                                    std::shared_ptr<OpenFile> file,
                                                    const std::string& type) {
  const FileQos own = file->qos;
  caller.rules->put_in_background(file->qos);
  const std::shared_ptr<ScheduledFile> scheduled = file;

  const std::function<bool()> is_wanted = [&] { return !caller.stream->closed(); };
  Result<std::string> sum = co_await checksum_of(io_, file->volume, scheduled, type, is_wanted);
  file->qos = own;
  co_return sum;
}

io::Task<Result<std::string>> FileService::use_attributes(const Caller& caller,
                                                          const RequestTarget& target,
                                                          bool modifies, const UseAttributes& use) {
  const Result<> allowed = modifies ? check_change(caller, Action::kUpdate, target)
                                    : caller.check(Action::kRead, target);
  if (!allowed) co_return fail(allowed.error());
  const auto volume = co_await names_.find(io_.loop, target.path());
  if (!volume) co_return fail(volume.error());
  const Export* directory = (*volume)->directory();
  if (directory == nullptr) co_return no_attributes();
  co_return co_await (*volume)->run(io_.loop, [&] {
    return directory->find_plain(target.path()).and_then([&](const io::UniqueFd& fd) {
      if (!modifies) return use(ExtendedAttributes(fd.get()));
      Result<std::string> reply;
      directory->checksums().preserve(fd.get(), target.path(),
                                      [&] { reply = use(ExtendedAttributes(fd.get())); });
      return reply;
    });
  });
}

io::Task<Result<std::string>> FileService::use_attributes(const Caller& caller,
                                                          const OpenFile& file, bool modifies,
                                                          const UseAttributes& use) {
  const Result<> allowed =
      modifies ? check_writable(caller).and_then([&] { return file.check_writable(); })
               : file.check_readable();
  if (!allowed) co_return fail(allowed.error());
  if (file.volume.directory() == nullptr) co_return no_attributes();
  co_return co_await file.volume.run(io_.loop,
                                     [&] { return use(ExtendedAttributes(file.file.fd())); });
}

}  // namespace nrs::server
