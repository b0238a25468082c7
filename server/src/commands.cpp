#include "server/src/commands.hpp"

#include <fcntl.h>

#include "io/src/socket.hpp"
#include "io/src/text.hpp"
#include "server/src/config_query.hpp"
#include "server/src/listing.hpp"
#include "server/src/log.hpp"

namespace nrs::server {

using xroot::RequestCode;

Commands::Commands(Context& context, const Identity& client, FileTable& files, Replies& replies,
                   io::Job& on_change)
    : context_(context),
      client_(client),
      files_(files),
      replies_(replies),
      on_change_(on_change),
      stream_changed_(context.loop) {}

io::Detached Commands::start(xroot::RequestHeader header, std::string payload) {
  ++running_;
  const Reply reply = co_await run(header, payload);
  replies_.answer(header.stream, reply);
  --running_;
  context_.loop.defer(on_change_);
}

io::Task<Commands::Reply> Commands::run(const xroot::RequestHeader& header,
                                        std::string_view payload) {
  const xroot::Parameters& parameters = header.parameters;
  switch (header.code) {
    case RequestCode::kOpen: co_return co_await open(xroot::open_options(parameters), payload);
    case RequestCode::kStat: co_return co_await stat(parameters, payload);
    case RequestCode::kStatx: co_return co_await statx(payload);
    case RequestCode::kLocate: co_return co_await locate(payload);
    case RequestCode::kDirlist:
      co_return co_await list(header.stream, xroot::asks_for_stats(parameters), payload);
    case RequestCode::kQuery: co_return co_await query(parameters, payload);
    case RequestCode::kClose:
      co_return files_.remove(xroot::close_handle(parameters)).map([] { return std::string(); });
    default:
      co_return fail(std::errc::not_supported, "request {} is not supported",
                     static_cast<int>(header.code));
  }
}

io::Task<Commands::Reply> Commands::open(xroot::OpenOptions options, std::string_view payload) {
  if (options.modifies) co_return fail(std::errc::read_only_file_system, "the server is read-only");

  const std::shared_ptr<const Rulebook> rulebook = context_.rulebook;
  Result<xroot::Stat> about;
  auto file = co_await off_loop([&] {
    auto opened = open_path(payload, *rulebook);
    if (opened) about = context_.shared.served.stat((*opened)->file);
    return opened;
  });
  if (!file) co_return fail(file.error());
  if (!about) co_return fail(about.error());
  if (files_.size() >= kMaxOpenFiles) {
    co_return fail(std::errc::too_many_files_open, "a connection can have {} files open at most",
                   kMaxOpenFiles);
  }

  std::string reply(xroot::view(xroot::pack(files_.add(std::move(*file)))));
  if (options.wants_stat || options.wants_compression_info) reply.append(8, '\0');
  if (options.wants_stat) reply += about->encode() + '\0';
  co_return reply;
}

io::Task<Commands::Reply> Commands::stat(const xroot::Parameters& parameters,
                                         std::string_view payload) {
  if (xroot::asks_for_space(parameters)) {
    co_return fail(std::errc::not_supported, "space queries are not supported");
  }
  Result<xroot::Stat> about;
  if (payload.empty()) {
    const auto file = files_.find(xroot::stat_handle(parameters));
    if (!file) co_return fail(file.error());
    about = co_await off_loop([&] { return context_.shared.served.stat((*file)->file); });
  } else {
    about = co_await off_loop([&] { return stat_path(payload); });
  }
  if (!about) co_return fail(about.error());
  co_return about->encode() + '\0';
}

io::Task<Commands::Reply> Commands::statx(std::string_view paths) {
  co_return co_await off_loop([&]() -> Reply {
    std::string kinds;
    for (const std::string_view path : io::split(io::before_nul(paths), "\n")) {
      const auto about = stat_path(path);
      if (!about) return fail(about.error());
      kinds += static_cast<char>(about->flags & (xroot::Stat::kDirectory | xroot::Stat::kOther));
    }
    if (kinds.empty()) return fail(std::errc::invalid_argument, "the path is missing");
    return kinds;
  });
}

io::Task<Commands::Reply> Commands::list(xroot::StreamId id, bool with_stats,
                                         std::string_view payload) {
  const auto target = Target::parse(payload);
  if (!target) co_return fail(target.error());
  auto listing = co_await off_loop(
      [&] { return Listing::open(context_.shared.served, target->path(), with_stats); });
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
io::Task<Commands::Reply> Commands::locate(std::string_view payload) {
  if (!payload.starts_with('*')) {
    const auto about = co_await off_loop([&] { return stat_path(payload); });
    if (!about) co_return fail(about.error());
  }
  co_return "Sr" + io::local_endpoint(replies_.stream().fd()).to_string() + '\0';
}

io::Task<Commands::Reply> Commands::query(const xroot::Parameters& parameters,
                                          std::string_view keys) {
  if (!xroot::asks_for_config(parameters)) {
    co_return fail(std::errc::not_supported, "only config queries are supported");
  }
  const std::shared_ptr<const Rulebook> rulebook = context_.rulebook;
  co_return co_await off_loop([&] {
    return answer_config_query(keys, "server",
                               scheduling_keys(rulebook->options(), context_.shared.devices));
  });
}

Result<xroot::Stat> Commands::stat_path(std::string_view text) const {
  const auto target = Target::parse(text);
  if (!target) return fail(target.error());
  return context_.shared.served.stat(target->path());
}

Result<std::shared_ptr<OpenFile>> Commands::open_path(std::string_view text,
                                                      const Rulebook& rulebook) const {
  Shared& shared = context_.shared;
  const auto target = Target::parse(text);
  if (!target) return fail(target.error());
  const auto service = rulebook.classify(client_, *target);
  if (!service) return fail(service.error());
  auto file = shared.served.open(target->path());
  if (!file) return fail(file.error());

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
  // Pages that are sent in place change if the file does, so one that may be in use is copied.
  const bool may_splice = file->is_settled() && !shared.options.always_copy;
  Device& device = shared.devices.find(file->device(), context_.loop);
  // Closing can block too: on FUSE or NFS, or for the last use of a deleted file.
  const auto close_off_loop = [&shared](OpenFile* last_use) {
    shared.blocking.submit([last_use] { delete last_use; });
  };
  return std::shared_ptr<OpenFile>(
      new OpenFile{shared.descriptors.share(target->path(), std::move(*file)), target->path(),
                   device, *service, may_splice},
      close_off_loop);
}

}  // namespace nrs::server
