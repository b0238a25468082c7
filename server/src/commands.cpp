#include "server/src/commands.hpp"

#include "io/src/checksum.hpp"
#include "io/src/socket.hpp"
#include "io/src/text.hpp"
#include "server/src/config_query.hpp"
#include "server/src/storage/listing.hpp"

namespace nrs::server {

using xroot::RequestCode;

Commands::Commands(Context& context, FileTable& files, ReadAhead& read_ahead, Writes& writes,
                   Replies& replies, io::Job& on_change)
    : context_(context),
      files_(files),
      read_ahead_(read_ahead),
      writes_(writes),
      replies_(replies),
      on_change_(on_change),
      stream_changed_(context.loop) {}

io::Detached Commands::start(Caller caller, xroot::RequestHeader header, std::string payload) {
  ++running_;
  const bool ends_session = header.code == RequestCode::kEndSession;
  const bool is_barrier = ends_session || header.code == RequestCode::kTruncate;
  has_barrier_ |= is_barrier;
  // A checksum or a sync can take longer than a client will wait in silence.
  const Duration patience = context_.rulebook->options().early_reply;
  bool is_late = false;
  io::Timer announce([&] {
    is_late = true;
    replies_.promise(header.stream, 2 * patience);
    context_.loop.arm(announce, patience);
    context_.loop.defer(on_change_);
  });
  if (may_reply_early_ && header.code != RequestCode::kDirlist && !ends_session) {
    context_.loop.arm(announce, patience);
  }
  const Reply reply = co_await run(caller, header, payload);
  replies_.answer(header.stream, reply, is_late);
  if (is_barrier) has_barrier_ = false;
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
    case RequestCode::kDirlist: co_return co_await list(caller, header, payload);
    case RequestCode::kQuery: co_return co_await query(caller, parameters, payload);
    case RequestCode::kClose: co_return co_await close(xroot::handle_of(parameters));
    case RequestCode::kSync: co_return co_await sync(xroot::handle_of(parameters));
    case RequestCode::kEndSession: co_return co_await end_session(parameters);
    case RequestCode::kTruncate: co_return co_await truncate(caller, parameters, payload);
    case RequestCode::kAttributes: co_return co_await attributes(caller, parameters, payload);
    case RequestCode::kMkdir:
    case RequestCode::kMv:
    case RequestCode::kRm:
    case RequestCode::kRmdir:
    case RequestCode::kChmod: co_return co_await change(caller, header, payload);
    case RequestCode::kPrepare:
      co_return co_await prepare(caller, xroot::prepare_options(parameters), payload);
    default: co_return fail(xroot::unsupported(header.code));
  }
}

io::Task<Commands::Reply> Commands::open(const Caller& caller, xroot::OpenOptions options,
                                         std::string_view payload) {
  if (const Result<> allowed = options.modifies ? check_writable() : Result<>(); !allowed) {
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

  Result<Census::Entry> for_user = context_.count_file(*caller.identity);
  if (!for_user) co_return fail(for_user.error());
  ++opening_;
  const Result<Opened> opened = co_await open_path(caller, payload, options, action_of(options));
  --opening_;
  if (!opened) co_return fail(opened.error());
  if (const Result<> same = files_.check_resumed(*opened->file); !same) {
    co_return fail(same.error());
  }

  const xroot::FileHandle handle =
      files_.add(opened->file, {std::move(counted), std::move(*for_user)});
  std::string reply(xroot::view(xroot::pack(handle)));
  if (options.wants_stat || options.wants_compression_info) reply.append(8, '\0');
  if (options.wants_stat) reply += opened->about.encode() + '\0';
  co_return reply;
}

io::Task<Commands::Reply> Commands::stat(const Caller& caller, const xroot::Parameters& parameters,
                                         std::string_view payload) {
  if (xroot::asks_for_space(parameters)) co_return co_await describe_space(caller, payload, true);
  Result<xroot::Stat> about;
  if (payload.empty()) {
    const auto found = files_.find(xroot::stat_handle(parameters));
    if (!found) co_return fail(found.error());
    const OpenFile& file = **found;
    about = co_await off_loop(file, [&] { return file.volume.backend().stat(file.file); });
  } else {
    about = co_await stat_path(caller, payload);
  }
  if (!about) co_return fail(about.error());
  co_return about->encode() + '\0';
}

io::Task<Commands::Reply> Commands::statx(const Caller& caller, std::string_view paths) {
  std::string kinds;
  const std::vector<std::string_view> all = io::split(io::before_nul(paths), "\n");
  for (const std::string_view path : all) {
    const auto about = co_await stat_path(caller, path);
    if (!about) co_return fail(about.error());
    kinds += static_cast<char>(about->flags & (xroot::Stat::kDirectory | xroot::Stat::kOther));
  }
  if (kinds.empty()) co_return fail(std::errc::invalid_argument, "the path is missing");
  co_return kinds;
}

// Each full segment is sent before the next is read, so a listing of any length takes little
// memory.
io::Task<Result<>> Commands::send_entries(Volume& volume, const Backend::Cursor& cursor,
                                          Listing& listing, const xroot::RequestHeader& header) {
  const io::Stream& stream = replies_.stream();
  for (;;) {
    const Result<bool> has_more =
        co_await volume.run(context_.loop, [&] { return listing.fill(cursor); });
    if (!has_more) co_return fail(has_more.error());
    if (!*has_more) co_return Result<>();
    replies_.frame(header.stream, xroot::Status::kOkSoFar, listing.take_segment());
    context_.loop.defer(on_change_);
    const std::uint64_t own_send = stream.sends_queued();
    while (!stream.closed() && stream.sends_done() < own_send) co_await stream_changed_.wait();
    if (stream.closed()) co_return fail(std::errc::operation_canceled, "the client has left");
  }
}

io::Task<Commands::Reply> Commands::list(const Caller& caller, const xroot::RequestHeader& header,
                                         std::string_view payload) {
  const bool with_stats = xroot::asks_for_stats(header.parameters);
  const auto target = caller.target(payload, Action::kList);
  if (!target) co_return fail(target.error());
  const auto volumes = co_await context_.shared.names.find_to_list(context_.loop, target->path());
  if (!volumes) co_return fail(volumes.error());

  Listing listing(with_stats, volumes->size() > 1);
  if (xroot::asks_for_checksums(header.parameters)) {
    const std::string type = checksum_type(*target);
    if (const auto known = io::Checksum::create(type); !known) co_return fail(known.error());
    listing.checksum_of = [type, &sums = context_.shared.checksums](const xroot::Stat& stat) {
      return fmt::format("{}:{}", type, sums.find(stat, type).value_or("none"));
    };
  }
  for (Volume* volume : *volumes) {
    const auto cursor = co_await volume->run(
        context_.loop, [&] { return volume->list(*caller.identity, target->path(), with_stats); });
    if (is_missing(cursor) && volume != volumes->front()) continue;
    if (!cursor) co_return fail(cursor.error());
    const Result<> sent = co_await send_entries(*volume, *cursor, listing, header);
    if (!sent) co_return fail(sent.error());
  }
  co_return listing.take_last_segment();
}

// Opening a file and closing it leaves its inode in the kernel's cache. A file that is missing is
// no error, as on a stock server.
io::Task<Commands::Reply> Commands::prepare(const Caller& caller, xroot::PrepareOptions options,
                                            std::string_view paths) {
  if (options.cancels) co_return fail(std::errc::not_supported, "a prepare cannot be cancelled");
  const std::vector<std::string_view> all = io::split(io::before_nul(paths), "\n");
  if (all.empty()) co_return fail(std::errc::invalid_argument, "the path is missing");
  Stager* stager = options.stages ? context_.shared.stager.get() : nullptr;
  for (const std::string_view text : all) {
    const auto target = caller.target(text, Action::kStage);
    if (!target) co_return fail(target.error());
    const xroot::OpenOptions to_read;
    const Result<Opened> opened =
        co_await open_file(context_, caller, *target, to_read, /*may_fetch=*/false);
    if (replies_.stream().closed()) break;
    if (!is_missing(opened) || stager == nullptr) continue;
    const Result<Service> service = co_await service_of(context_, caller, *target);
    if (!service) co_return fail(service.error());
    const Result<> asked = co_await stager->ask_for(context_.loop, target->path(), *service);
    if (asked || stager->knows_of(target->path())) continue;
    if (asked.error().code != xroot::kComeBack) co_return fail(asked.error());
    co_return fail(static_cast<std::errc>(EUSERS), "{}: {} files are waiting to be staged already",
                   target->path(), kMaxFetches);
  }

  co_return xroot::prepare_reply(options, paths);
}

// A leading '*' asks for the servers that could have the path, whether or not it exists.
io::Task<Commands::Reply> Commands::locate(const Caller& caller, std::string_view payload) {
  if (!payload.starts_with('*')) {
    const auto about = co_await stat_path(caller, payload);
    if (!about) co_return fail(about.error());
  }
  co_return fmt::format("S{}{}{}", context_.shared.options.writable ? 'w' : 'r',
                        own_address().to_string(), '\0');
}

io::Task<Result<xroot::Stat>> Commands::stat_path(const Caller& caller, std::string_view text) {
  const auto target = caller.target(text, Action::kLook);
  if (!target) co_return fail(target.error());
  co_return co_await context_.shared.names.stat(context_.loop, target->path(),
                                                caller.identity.get());
}

io::Task<Result<Opened>> Commands::open_path(const Caller& caller, std::string_view text,
                                             xroot::OpenOptions options, Action action) {
  const auto target = caller.target(text, action);
  if (!target) co_return fail(target.error());
  co_return co_await open_file(context_, caller, *target, options,
                               /*may_fetch=*/action == Action::kRead);
}

}  // namespace nrs::server
