#include "server/src/commands.hpp"

#include <fcntl.h>

#include "io/src/checksum.hpp"
#include "io/src/socket.hpp"
#include "io/src/text.hpp"
#include "server/src/config_query.hpp"
#include "server/src/listing.hpp"
#include "server/src/log.hpp"

namespace nrs::server {

using xroot::RequestCode;

Commands::Commands(Context& context, FileTable& files, Writes& writes, Replies& replies,
                   io::Job& on_change)
    : context_(context),
      files_(files),
      writes_(writes),
      replies_(replies),
      on_change_(on_change),
      stream_changed_(context.loop) {}

io::Detached Commands::start(Caller caller, xroot::RequestHeader header, std::string payload) {
  ++running_;
  const bool truncates = header.code == RequestCode::kTruncate;
  is_truncating_ |= truncates;
  // A checksum or a sync can take longer than a client will wait in silence.
  const Duration patience = context_.rulebook->options().early_reply;
  bool is_late = false;
  io::Timer announce([&] {
    is_late = true;
    replies_.promise(header.stream, 2 * patience);
    context_.loop.arm(announce, patience);
    context_.loop.defer(on_change_);
  });
  if (may_reply_early_ && header.code != RequestCode::kDirlist) {
    context_.loop.arm(announce, patience);
  }
  const Reply reply = co_await run(caller, header, payload);
  replies_.answer(header.stream, reply, is_late);
  if (truncates) is_truncating_ = false;
  --running_;
  context_.loop.defer(on_change_);
}

io::Task<Commands::Reply> Commands::run(const Caller& caller, const xroot::RequestHeader& header,
                                        std::string_view payload) {
  const xroot::Parameters& parameters = header.parameters;
  switch (header.code) {
    case RequestCode::kOpen:
      co_return co_await open(caller, xroot::open_options(parameters), payload);
    case RequestCode::kStat: co_return co_await stat(caller, parameters, payload);
    case RequestCode::kStatx: co_return co_await statx(caller, payload);
    case RequestCode::kLocate: co_return co_await locate(caller, payload);
    case RequestCode::kDirlist:
      co_return co_await list(caller, header.stream, xroot::asks_for_stats(parameters), payload);
    case RequestCode::kQuery: co_return co_await query(caller, parameters, payload);
    case RequestCode::kClose: co_return co_await close(xroot::handle_of(parameters));
    case RequestCode::kSync: co_return co_await sync(xroot::handle_of(parameters));
    case RequestCode::kTruncate: co_return co_await truncate(caller, parameters, payload);
    case RequestCode::kAttributes: co_return co_await attributes(caller, parameters, payload);
    case RequestCode::kMkdir:
    case RequestCode::kMv:
    case RequestCode::kRm:
    case RequestCode::kRmdir:
    case RequestCode::kChmod:
      co_return co_await off_loop(
          [&] { return change_name(caller, header, payload).map([] { return std::string(); }); });
    default: co_return fail(xroot::unsupported(header.code));
  }
}

io::Task<Commands::Reply> Commands::open(const Caller& caller, xroot::OpenOptions options,
                                         std::string_view payload) {
  if (const Result<> allowed = check_writable(); !allowed && options.modifies) {
    co_return fail(allowed.error());
  }
  // This comes first, because an open may empty a file.
  if (files_.size() + opening_ >= kMaxOpenFiles) {
    co_return fail(std::errc::too_many_files_open, "a connection can have {} files open at most",
                   kMaxOpenFiles);
  }
  Census::Entry counted = context_.shared.open_files.enter(caller.identity->address);
  if (const std::size_t most = caller.gate->max_files(*caller.identity); counted.count > most) {
    co_return fail(std::errc::too_many_files_open, "{} has {} files open already",
                   caller.identity->address, most);
  }

  Result<xroot::Stat> about;
  ++opening_;
  auto file = co_await off_loop([&] {
    auto opened = open_path(caller, payload, options, action_of(options));
    if (opened) about = context_.shared.served.stat((*opened)->file);
    return opened;
  });
  --opening_;
  if (!file) co_return fail(file.error());
  if (!about) co_return fail(about.error());

  std::string reply(xroot::view(xroot::pack(files_.add(std::move(*file), std::move(counted)))));
  if (options.wants_stat || options.wants_compression_info) reply.append(8, '\0');
  if (options.wants_stat) reply += about->encode() + '\0';
  co_return reply;
}

io::Task<Commands::Reply> Commands::stat(const Caller& caller, const xroot::Parameters& parameters,
                                         std::string_view payload) {
  if (xroot::asks_for_space(parameters)) {
    co_return co_await off_loop([&] { return describe_space(caller, payload, true); });
  }
  Result<xroot::Stat> about;
  if (payload.empty()) {
    const auto file = files_.find(xroot::stat_handle(parameters));
    if (!file) co_return fail(file.error());
    about = co_await off_loop([&] { return context_.shared.served.stat((*file)->file); });
  } else {
    about = co_await off_loop([&] { return stat_path(caller, payload); });
  }
  if (!about) co_return fail(about.error());
  co_return about->encode() + '\0';
}

io::Task<Commands::Reply> Commands::statx(const Caller& caller, std::string_view paths) {
  co_return co_await off_loop([&]() -> Reply {
    std::string kinds;
    for (const std::string_view path : io::split(io::before_nul(paths), "\n")) {
      const auto about = stat_path(caller, path);
      if (!about) return fail(about.error());
      kinds += static_cast<char>(about->flags & (xroot::Stat::kDirectory | xroot::Stat::kOther));
    }
    if (kinds.empty()) return fail(std::errc::invalid_argument, "the path is missing");
    return kinds;
  });
}

io::Task<Commands::Reply> Commands::list(const Caller& caller, xroot::StreamId id, bool with_stats,
                                         std::string_view payload) {
  auto listing = co_await off_loop([&] {
    return caller.target(payload, Action::kRead).and_then([&](const Target& target) {
      return Listing::open(context_.shared.served, target.path(), with_stats);
    });
  });
  if (!listing) co_return fail(listing.error());

  const io::Stream& stream = replies_.stream();
  while (!stream.closed()) {
    Reply segment = co_await off_loop([&] { return listing->next_segment(); });
    if (!segment || listing->finished()) co_return segment;
    replies_.frame(id, xroot::Status::kOkSoFar, *segment);
    context_.loop.defer(on_change_);
    const std::uint64_t own_send = stream.sends_queued();
    while (!stream.closed() && stream.sends_done() < own_send) co_await stream_changed_.wait();
  }
  co_return fail(std::errc::operation_canceled, "the client has left");
}

// A leading '*' asks for the servers that could have the path, whether or not it exists.
io::Task<Commands::Reply> Commands::locate(const Caller& caller, std::string_view payload) {
  if (!payload.starts_with('*')) {
    const auto about = co_await off_loop([&] { return stat_path(caller, payload); });
    if (!about) co_return fail(about.error());
  }
  const Options& options = context_.shared.options;
  io::Endpoint own = io::local_endpoint(replies_.stream().fd());
  if (!options.public_name.empty()) own.host = options.public_name;
  co_return fmt::format("S{}{}{}", options.writable ? 'w' : 'r', own.to_string(), '\0');
}

io::Task<Commands::Reply> Commands::query(const Caller& caller, const xroot::Parameters& parameters,
                                          std::string_view payload) {
  switch (xroot::query_kind(parameters)) {
    case xroot::QueryKind::kChecksum: co_return co_await checksum(caller, payload);
    case xroot::QueryKind::kSpace:
      co_return co_await off_loop([&] { return describe_space(caller, payload, false); });
    case xroot::QueryKind::kConfig:
      co_return co_await off_loop([&] {
        return answer_config_query(
            payload, "server",
            scheduling_keys(caller.rulebook->options(), context_.shared.devices));
      });
  }
  co_return fail(std::errc::not_supported, "only config, checksum and space queries are supported");
}

io::Task<Commands::Reply> Commands::checksum(const Caller& caller, std::string_view payload) {
  const auto file =
      co_await off_loop([&] { return open_path(caller, payload, {}, Action::kLook); });
  if (!file) co_return fail(file.error());
  caller.rulebook->put_in_background((*file)->service);
  const std::string type(
      Target::parse(payload)->parameter("cks.type").value_or(io::Checksum::kTypes[0]));
  const std::function<bool()> is_wanted = [this] { return !replies_.stream().closed(); };
  const Reply sum = co_await checksum_of(context_, *file, type, is_wanted);
  if (!sum) co_return fail(sum.error());
  co_return fmt::format("{} {}{}", type, *sum, '\0');
}

Commands::Reply Commands::describe_space(const Caller& caller, std::string_view path,
                                         bool as_stat) const {
  const auto target = caller.target(path, Action::kLook);
  if (!target) return fail(target.error());
  const auto [total, free] = context_.shared.served.space(target->path());
  if (!as_stat) {
    return fmt::format(
        "oss.cgroup=public&oss.space={0}&oss.free={1}&oss.maxf={1}&oss.used={2}&oss.quota=-1{3}",
        total, free, total - free, '\0');
  }
  // Writable nodes, their MiB and their percentage in use; and the same for nodes that stage.
  if (!context_.shared.options.writable) return std::string("0 0 0 0 0 0") + '\0';
  return fmt::format("1 {} {} 0 0 0{}", free >> 20U, (total - free) / (total / 100 + 1), '\0');
}

Result<xroot::Stat> Commands::stat_path(const Caller& caller, std::string_view text) const {
  const auto target = caller.target(text, Action::kLook);
  if (!target) return fail(target.error());
  return context_.shared.served.stat(target->path());
}

Result<std::shared_ptr<OpenFile>> Commands::open_path(const Caller& caller, std::string_view text,
                                                      xroot::OpenOptions options,
                                                      Action action) const {
  Shared& shared = context_.shared;
  const Rulebook& rulebook = *caller.rulebook;
  const auto target = caller.target(text, action);
  if (!target) return fail(target.error());
  const auto service = rulebook.classify(*caller.identity, *target);
  if (!service) return fail(service.error());
  std::optional<Draft> draft;
  auto file = options.modifies ? open_draft(caller, *target, options, draft.emplace())
                               : shared.served.open(target->path());
  if (!file) return fail(file.error());
  Revisions::Counter& revision = shared.revisions.of(file->object());

  // The kernel's read-ahead would use the device at no class's expense.
  if (rulebook.options().policy.name == "timeslice") {
    posix_fadvise(file->fd(), 0, 0, POSIX_FADV_RANDOM);
  }
  if (file->hides_residency()) {
    std::call_once(shared.warned_of_hidden_residency, [&] {
      log(Level::kWarning,
          "{} is not this user's to write, so the kernel hides what it has cached; reads of such "
          "files may pass the scheduler, unless --direct is set",
          target->path());
    });
  }
  const bool is_settled = file->is_settled() && !shared.options.always_copy && !draft;
  Device& device = shared.devices.find(file->device(), context_.loop);
  // Closing can block too: on FUSE or NFS, or for the last use of a deleted file.
  const auto close_off_loop = [&shared](OpenFile* last_use) {
    shared.blocking.submit([last_use] { delete last_use; });
  };
  auto descriptor = draft ? std::make_shared<const io::File>(std::move(*file))
                          : shared.descriptors.share(target->path(), std::move(*file));
  std::shared_ptr<OpenFile> opened(new OpenFile{std::move(descriptor), target->path(), device,
                                                *service, revision, is_settled, std::move(draft)},
                                   close_off_loop);
  opened->is_readable = !options.modifies || caller.may(Action::kRead, *target);
  return opened;
}

}  // namespace nrs::server
