#include "server/src/opening.hpp"

#include <fcntl.h>

#include "io/src/text.hpp"

namespace nrs::server {
namespace {

// A fetch that ends this soon costs the client no whole second.
constexpr std::chrono::milliseconds kFetchPollInterval{10};
constexpr int kFetchPolls = 25;

// It may block, to look up the client's groups.
Result<Service> classify(Shared& shared, const Caller& caller, const Target& target) {
  Result<Service> service = caller.rulebook->classify(*caller.identity, target, shared.users);
  if (const auto made = service ? caller.rulebook->missing_class(*service) : std::nullopt) {
    shared.exchange.add_class(*made);
  }
  return service;
}

/// One open. Its members that are not coroutines run on a volume's threads.
struct Opening {
  io::Task<Result<Opened>> to_read();
  io::Task<Result<Opened>> to_write();
  io::Task<Result<Opened>> by_fetching(bool as_copy, const Service& service);
  [[nodiscard]] Result<Opened> on(Volume& volume, const std::string& path) const;
  [[nodiscard]] Result<io::File> open_draft(const Volume& volume, Draft& draft) const;
  [[nodiscard]] std::uint64_t announced_size() const;

  Context& context;
  const Caller& caller;
  const Target& target;
  xroot::OpenOptions options;
  Shared& shared = context.shared;
};

io::Task<Result<Opened>> Opening::to_read() {
  const Result<Volume*> volume = co_await shared.names.find(context.loop, target.path());
  if (!volume) co_return fail(volume.error());
  co_return co_await (*volume)->run(context.loop, [&] { return on(**volume, target.path()); });
}

io::Task<Result<Opened>> Opening::to_write() {
  if (target.is_directory()) {
    co_return fail(std::errc::is_a_directory,
                   "{}/ names a directory; give the name of the file too", target.path());
  }
  Volume* volume = shared.names.sole_store();
  if (volume != nullptr) {
    if (!options.creates) {
      co_return fail(std::errc::not_supported, "a file of a store can only be replaced whole");
    }
  } else if (options.creates) {
    const auto place = co_await shared.names.place(context.loop, target.path(), announced_size());
    if (!place) co_return fail(place.error());
    if (place->is_in_store && !options.replaces) co_return fail_errno(target.path(), EEXIST);
    volume = place->volume;
    options.makes_parents |= place->has_parent;
  } else {
    const auto holders = co_await shared.names.find_to_change(context.loop, target.path());
    if (!holders) co_return fail(holders.error());
    volume = holders->front();
  }
  co_return co_await volume->run(context.loop, [&] { return on(*volume, target.path()); });
}

io::Task<Result<Opened>> Opening::by_fetching(bool as_copy, const Service& service) {
  Result<Opened> opened;
  if (as_copy) {
    const std::optional<io::Endpoint> redirector = shared.way_back.redirector();
    if (!redirector) {
      co_return fail(std::errc::io_error, "no redirector is known to copy it through");
    }
    Volume& volume = *shared.names.first_directory();
    const Result<std::string> copy = co_await volume.run(context.loop, [&] {
      Device& device = shared.devices.find(volume.directory()->space("/").device, context.loop);
      return shared.copies->find(target.path(), *redirector, {device, service});
    });
    if (!copy) co_return fail(copy.error());
    opened = co_await volume.run(context.loop, [&] { return on(volume, *copy); });
  } else {
    const Result<> staged = co_await shared.stager->ask_for(context.loop, target.path(), service);
    if (!staged) co_return fail(staged.error());
    opened = co_await to_read();
  }
  // It has gone again already.
  co_return is_missing(opened) ? fail(still_being_fetched(target.path())) : opened;
}

Result<io::File> Opening::open_draft(const Volume& volume, Draft& draft) const {
  const bool may_replace = !options.replaces || caller.may(Action::kReplace, target);
  xroot::OpenOptions allowed = options;
  allowed.replaces &= may_replace;
  allowed.persists_on_close |= target.parameter("ofs.posc") == "1";
  draft.is_unnamed = volume.store() != nullptr;
  Result<io::File> file =
      volume.store() != nullptr
          ? volume.store()->create(requester_of(*caller.identity), target.path(), allowed.replaces,
                                   draft.upload)
          : Editor(*volume.directory()).open(target.path(), allowed, draft);
  if (!file) return explain_no_replacing(file.error(), may_replace, target);
  return file;
}

std::uint64_t Opening::announced_size() const {
  return io::parse_number<std::uint64_t>(target.parameter("oss.asize").value_or("")).value_or(0);
}

Result<Opened> Opening::on(Volume& volume, const std::string& path) const {
  const auto service = classify(shared, caller, target);
  if (!service) return fail(service.error());
  std::optional<Draft> draft;
  auto file =
      options.modifies ? open_draft(volume, draft.emplace()) : volume.open(*caller.identity, path);
  if (!file) return fail(file.error());
  const auto about = volume.backend().stat(*file);
  if (!about) return fail(about.error());
  // The kernel's read-ahead would use the device out of turn, and at no class's expense.
  if (file->source() == nullptr) posix_fadvise(file->fd(), 0, 0, POSIX_FADV_RANDOM);

  Revisions::Counter& revision = shared.revisions.of(file->object());
  const bool is_settled = file->is_settled() && !shared.options.always_copy && !draft;
  Device& device = file->source() != nullptr
                       ? shared.devices.find_origin(file->source()->origin(), context.loop)
                       : shared.devices.find(file->device(), context.loop);
  auto descriptor = draft || file->source() != nullptr
                        ? std::make_shared<const io::File>(std::move(*file))
                        : shared.descriptors.share(path, std::move(*file));
  // Closing can block too: on FUSE or NFS, or for the last use of a deleted file.
  const std::shared_ptr<OpenFile> opened(
      new OpenFile{std::move(descriptor), target.path(), volume, device, *service, revision,
                   is_settled, std::move(draft)},
      [&volume](OpenFile* last_use) { volume.submit([last_use] { delete last_use; }); });
  if (opened->file.hides_residency()) opened->warmth = {shared.warm_files, opened->file.object()};
  if (!opened->draft) shared.cache_policy.note_open_to_read(opened->file);
  if (opened->draft && opened->draft->place) {
    shared.cache_policy.note_upload(opened->file);
    opened->preallocation = Preallocation::begin(opened->file.fd(), announced_size());
  }
  opened->is_readable = !options.modifies || caller.may(Action::kRead, target);
  opened->is_being_copied = target.parameter(Copies::kMakeKey).has_value();
  return Opened{opened, *about};
}

}  // namespace

io::Task<Result<Opened>> open_file(Context& context, const Caller& caller, const Target& target,
                                   xroot::OpenOptions options, bool may_fetch) {
  Opening opening{context, caller, target, options};
  if (options.modifies) {
    Result<Opened> opened = co_await opening.to_write();
    if (opened && options.creates && !opened->file->draft.value().is_unnamed) {
      context.shared.exchange.announce_name(target.path(), NameChange::kAdded);
    }
    co_return opened;
  }
  Result<Opened> opened = co_await opening.to_read();
  const bool as_copy = context.shared.copies && target.parameter(Copies::kServeKey);
  if (!is_missing(opened) || !may_fetch || (!as_copy && !context.shared.stager)) co_return opened;
  const Result<Service> service = co_await service_of(context, caller, target);
  if (!service) co_return fail(service.error());
  for (int polls = 1;; ++polls) {
    opened = co_await opening.by_fetching(as_copy, *service);
    if (opened || opened.error().code != xroot::kComeBack || polls == kFetchPolls) co_return opened;
    co_await io::Sleep(context.loop, kFetchPollInterval);
  }
}

io::Task<Result<Service>> service_of(Context& context, const Caller& caller, const Target& target) {
  Result<Service> service = co_await context.shared.names.first_directory()->run(
      context.loop, [&] { return classify(context.shared, caller, target); });
  if (service) context.rulebook->refresh(*service);
  co_return service;
}

Failure explain_no_replacing(const Error& error, bool may_replace, const Target& target) {
  if (may_replace || error.code != std::errc::file_exists) return fail(error);
  return fail(std::errc::permission_denied, "this client may not replace {}", target.path());
}

}  // namespace nrs::server
