#include "server/src/files/file_opener.hpp"

#include <fcntl.h>

#include "server/src/base/pool_keys.hpp"

namespace nrs::server {
namespace {

// A fetch that ends this soon costs the client no whole second.
constexpr std::chrono::milliseconds kFetchPollInterval{10};
constexpr int kFetchPolls = 25;

}  // namespace

Result<OpenFileCount> FileOpener::count(const Caller& caller, bool for_address_too) {
  const Identity& client = *caller.identity;
  KeyedCounter::Entry for_address =
      for_address_too ? by_address_.add(client.address) : KeyedCounter::Entry();
  if (const std::size_t most = caller.access->max_files(client); for_address.count > most) {
    return fail(std::errc::too_many_files_open, "{} has {} files open already", client.address,
                most);
  }
  return quotas_.add_file(*caller.rules, client).map([&](KeyedCounter::Entry for_user) {
    return std::array{std::move(for_address), std::move(for_user)};
  });
}

io::Task<Result<FileOpenResult>> FileOpener::open_to_read(io::Loop& loop, const Caller& caller,
                                                          const RequestTarget& target) {
  const Result<Volume*> volume = co_await names_.find(loop, target.path());
  if (!volume) co_return fail(volume.error());
  if (auto opened = open_at_once(**volume, loop, caller, target)) co_return std::move(*opened);
  co_return co_await (*volume)->run(
      loop, [&] { return open_on(**volume, target.path(), loop, caller, target, {}); });
}

// Handing an open to a thread costs more than one that the kernel answers from memory.
std::optional<FileOpenResult> FileOpener::open_at_once(Volume& volume, io::Loop& loop,
                                                       const Caller& caller,
                                                       const RequestTarget& target) {
  if (volume.directory() == nullptr || !volume.directory()->is_local() ||
      volume.is_behind_with_closes() || !caller.rules->classifies_at_once(*caller.identity) ||
      devices_.are_settings_due()) {
    return std::nullopt;
  }
  std::vector<io::UniqueFd> unused;
  Result<FileOpenResult> opened =
      open_on(volume, target.path(), loop, caller, target, {.from_cache = &unused});
  if (!unused.empty()) volume.close_soon(std::make_shared<decltype(unused)>(std::move(unused)));
  return opened ? std::optional(std::move(*opened)) : std::nullopt;
}

io::Task<Result<FileOpenResult>> FileOpener::open_to_write(io::Loop& loop, const Caller& caller,
                                                           const RequestTarget& target,
                                                           OpenMode mode) {
  const std::string& path = target.path();
  if (target.is_directory()) {
    co_return fail(std::errc::is_a_directory,
                   "{}/ names a directory; give the name of the file too", path);
  }
  Volume* volume = nullptr;
  if (mode.creates) {
    const auto place = co_await names_.place(loop, path, target.announced_size());
    if (!place) co_return fail(place.error());
    if (place->is_in_store && !mode.replaces) co_return fail_errno(path, EEXIST);
    volume = place->volume;
    mode.makes_parents |= place->has_parent;
  } else {
    const auto holders = co_await names_.find_to_change(loop, path, /*needs_all=*/false);
    if (!holders) co_return fail(holders.error());
    volume = holders->front();
  }
  const bool may_replace = !mode.replaces || caller.may(Action::kReplace, target);
  mode.replaces &= may_replace;
  mode.persists_on_close |= target.parameter("ofs.posc") == "1";
  Result<FileOpenResult> opened = co_await volume->run(
      loop, [&] { return open_on(*volume, path, loop, caller, target, mode); });
  if (!opened) co_return Caller::explain_no_replacing(opened.error(), may_replace, target);
  if (mode.creates && !opened->file->writable->is_unnamed) {
    host_.announce_name(path, NameChange::kAdded);
  }
  co_return opened;
}

io::Task<Result<FileOpenResult>> FileOpener::open_or_fetch(io::Loop& loop, const LoopQos& in_force,
                                                           const Caller& caller,
                                                           const RequestTarget& target) {
  Result<FileOpenResult> opened = co_await open_to_read(loop, caller, target);
  const bool as_replica = replicas_ != nullptr && target.parameter(kServeReplicaKey);
  if (!is_missing(opened) || (!as_replica && stager_ == nullptr)) co_return opened;
  const Result<FileQos> qos = co_await qos_of_fetch(loop, in_force, caller, target);
  if (!qos) co_return fail(qos.error());
  for (int polls = 1;; ++polls) {
    if (as_replica) {
      opened = co_await open_replica(loop, caller, target, *qos);
    } else if (const Result<> staged = co_await stager_->ask_for(loop, target.path(), *qos);
               !staged) {
      opened = fail(staged.error());
    } else {
      opened = co_await open_to_read(loop, caller, target);
      // It has gone again already.
      if (is_missing(opened)) opened = fail(still_being_fetched(target.path()));
    }
    if (opened || opened.error().code != kRetryLater || polls == kFetchPolls) co_return opened;
    co_await io::Sleep(loop, kFetchPollInterval);
  }
}

io::Task<Result<FileOpenResult>> FileOpener::open_replica(io::Loop& loop, const Caller& caller,
                                                          const RequestTarget& target,
                                                          const FileQos& qos) {
  const std::optional<io::Endpoint> redirector = host_.redirector();
  if (!redirector) co_return fail(std::errc::io_error, "no redirector is known to copy it through");
  Volume& volume = *names_.first_directory();
  co_return co_await volume.run(loop, [&]() -> Result<FileOpenResult> {
    Device& device = devices_.find(volume.directory()->space("/").device, loop);
    const Result<std::string> replica = replicas_->find(target.path(), *redirector, {device, qos});
    if (!replica) return fail(replica.error());
    Result<FileOpenResult> opened = open_on(volume, *replica, loop, caller, target, {});
    if (is_missing(opened)) return fail(still_being_fetched(target.path()));
    return opened;
  });
}

io::Task<Result<>> FileOpener::stage(io::Loop& loop, const LoopQos& in_force, const Caller& caller,
                                     const RequestTarget& target) {
  const Result<FileQos> qos = co_await qos_of_fetch(loop, in_force, caller, target);
  if (!qos) co_return fail(qos.error());
  Result<> asked = co_await stager_->ask_for(loop, target.path(), *qos);
  if (asked || stager_->knows_of(target.path())) co_return Result<>();
  if (asked.error().code != kRetryLater) co_return asked;
  co_return fail(kOverLimit, "{}: {} files are waiting to be staged already", target.path(),
                 kMaxFetches);
}

// Whoever asks for a file pays for fetching it. Only `in_force` knows a class that has just been
// made.
io::Task<Result<FileQos>> FileOpener::qos_of_fetch(io::Loop& loop, const LoopQos& in_force,
                                                   const Caller& caller,
                                                   const RequestTarget& target) {
  Result<FileQos> qos =
      co_await names_.first_directory()->run(loop, [&] { return classify(caller, target); });
  if (qos) in_force.refresh(*qos);
  co_return qos;
}

Result<FileQos> FileOpener::classify(const Caller& caller, const RequestTarget& target) {
  Result<FileQos> qos = caller.rules->classify(*caller.identity, target, users_);
  if (const auto made = qos ? caller.rules->missing_class(*qos) : std::nullopt) {
    host_.add_class(*made);
  }
  return qos;
}

Device* FileOpener::device_of(const io::File& file, io::Loop& loop, bool may_block) {
  if (file.source() != nullptr) return &devices_.find_origin(file.source()->origin(), loop);
  return may_block ? &devices_.find(file.device(), loop) : devices_.find_known(file.device());
}

Result<FileOpenResult> FileOpener::open_on(Volume& volume, const std::string& path, io::Loop& loop,
                                           const Caller& caller, const RequestTarget& target,
                                           OpenMode mode) {
  const auto qos = classify(caller, target);
  if (!qos) return fail(qos.error());
  auto found = volume.backend().open(caller.identity.get(), path, mode);
  if (!found) return fail(found.error());
  io::File& file = found->file;
  Result<FileStat> stat = found->stat ? std::move(*found->stat) : volume.backend().stat(file);
  if (!stat) return fail(stat.error());

  Device* device = device_of(file, loop, /*may_block=*/mode.from_cache == nullptr);
  if (device == nullptr) {
    volume.close_soon(std::make_shared<io::File>(std::move(file)));
    return fail_errno(path, EWOULDBLOCK);
  }
  const bool is_local = file.source() == nullptr;
  // The kernel's read-ahead would use the device out of turn, and at no class's expense.
  if (is_local) posix_fadvise(file.fd(), 0, 0, POSIX_FADV_RANDOM);
  RevisionCounters::Counter& revision = revisions_.of(file.object());
  const bool is_settled = file.is_settled() && !always_copy_ && !mode.modifies;
  auto descriptor = is_local && !mode.modifies ? volume.descriptors().share(path, std::move(file))
                                               : std::make_shared<const io::File>(std::move(file));
  // Closing can block too: on FUSE or NFS, or for the last use of a deleted file.
  const std::shared_ptr<OpenFile> opened(
      new OpenFile{{std::move(descriptor), target.path(), volume.threads(), *device, *qos, revision,
                    is_settled, mode.creates},
                   volume,
                   std::move(found->writable)},
      [&volume, is_quick = mode.from_cache != nullptr](OpenFile* last_use) {
        if (is_quick) {
          volume.close_soon(std::shared_ptr<OpenFile>(last_use));
        } else {
          volume.threads().submit([last_use] { delete last_use; });
        }
      });

  prepare_for_io(*opened, mode.modifies, target.announced_size(), cache_policy_, warm_files_);
  opened->is_readable = !mode.modifies || caller.may(Action::kRead, target);
  opened->is_being_copied = target.parameter(kMakeReplicaKey).has_value();
  return FileOpenResult{opened, std::move(*stat)};
}

}  // namespace nrs::server
