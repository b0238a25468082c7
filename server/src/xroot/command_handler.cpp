#include "server/src/xroot/command_handler.hpp"

#include "io/src/checksum.hpp"
#include "io/src/xroot/changes.hpp"
#include "server/src/xroot/attributes.hpp"
#include "server/src/xroot/translation.hpp"

namespace nrs::server {
namespace {

using xroot::RequestCode;

constexpr std::size_t kListingSegment = 64 << 10;

Result<std::string> encode_stat(const Result<FileStat>& stat) {
  return stat.map([](const FileStat& found) { return to_wire(found).encode() + '\0'; });
}

bool is_change(const xroot::RequestHeader& header) {
  using enum RequestCode;
  const RequestCode code = header.code;
  return code == kOpen ? xroot::open_options(header.parameters).modifies
                       : code == kMkdir || code == kMv || code == kRm || code == kRmdir ||
                             code == kChmod || code == kTruncate;
}

// A newline would read as another entry, and without the entry a copy would seem complete. No path
// can have a '?', so whoever asks for this name is refused.
std::string encode_entry(const Backend::Entry& entry, bool with_stat) {
  std::string text = entry.name;
  std::ranges::replace(text, '\n', '?');
  if (!with_stat) return text;
  xroot::Stat stat = to_wire(entry.stat);
  if (text != entry.name) stat.flags = xroot::Stat::kOther;
  return text + '\n' + stat.encode();
}

}  // namespace

io::Detached CommandHandler::start(Caller caller, xroot::RequestHeader header,
                                   std::string payload) {
  ++running_;
  const bool ends_session = header.code == RequestCode::kEndSession;
  const bool is_barrier = ends_session || header.code == RequestCode::kTruncate;
  has_barrier_ |= is_barrier;
  // A checksum or a sync can take longer than a client will wait in silence.
  PendingRequest pending;
  pending.id = header.stream;
  if (header.code != RequestCode::kDirlist && !ends_session) files_.slow_requests.watch(pending);
  // A read-only server says so, whatever else is wrong with a change.
  Reply reply = as_reply(is_change(header) ? service_.check_writable() : Result<>());
  if (reply) reply = co_await run(caller, header, payload);
  responses_.answer(header.stream, reply, pending.is_announced);
  if (is_barrier) has_barrier_ = false;
  --running_;
  loop_.defer(on_change_);
}

io::Task<CommandHandler::Reply> CommandHandler::run(const Caller& caller,
                                                    const xroot::RequestHeader& header,
                                                    std::string_view payload) {
  const xroot::Parameters& parameters = header.parameters;
  switch (header.code) {
    case RequestCode::kStat:
      if (!payload.empty() || xroot::asks_for_space(parameters)) {
        return run_on_path(caller, header, payload);
      }
      return run_on_file(caller, header, xroot::stat_handle(parameters), payload);
    case RequestCode::kTruncate:
      if (!payload.empty()) return run_on_path(caller, header, payload);
      [[fallthrough]];
    case RequestCode::kClose:
    case RequestCode::kSync:
      return run_on_file(caller, header, xroot::handle_of(parameters), payload);
    case RequestCode::kQuery:
      if (xroot::query_kind(parameters) != xroot::QueryKind::kOpaqueOnHandle) {
        return query(caller, parameters, payload);
      }
      return run_on_file(caller, header, xroot::query_handle(parameters), payload);
    case RequestCode::kStatx: return statx(caller, payload);
    case RequestCode::kLocate: return locate(caller, payload);
    case RequestCode::kEndSession: return end_session(parameters);
    case RequestCode::kAttributes: return attributes(caller, parameters, payload);
    case RequestCode::kMv: return rename(caller, parameters, payload);
    case RequestCode::kPrepare: return prepare(caller, xroot::prepare_options(parameters), payload);
    default: return run_on_path(caller, header, payload);
  }
}

io::Task<CommandHandler::Reply> CommandHandler::run_on_path(const Caller& caller,
                                                            const xroot::RequestHeader& header,
                                                            std::string_view payload) {
  if (!xroot::is_known(header.code)) co_return fail(xroot::unsupported(header.code));
  const xroot::Parameters& parameters = header.parameters;
  const Result<RequestTarget> target = RequestTarget::parse(payload);
  if (!target) co_return fail(target.error());
  switch (header.code) {
    case RequestCode::kOpen:
      co_return co_await open(caller, *target, xroot::open_options(parameters));
    case RequestCode::kStat:
      if (xroot::asks_for_space(parameters)) {
        co_return co_await describe_space(caller, *target, true);
      }
      co_return encode_stat(co_await service_.stat(caller, *target));
    case RequestCode::kDirlist: co_return co_await list(caller, *target, header);
    case RequestCode::kTruncate:
      co_return as_reply(co_await files_.truncate(caller, *target, xroot::offset_of(parameters)));
    case RequestCode::kMkdir:
      co_return as_reply(co_await service_.make_directory(
          caller, *target, xroot::mode_of(parameters), xroot::makes_parents(parameters)));
    case RequestCode::kRm: co_return as_reply(co_await service_.remove(caller, *target));
    case RequestCode::kRmdir:
      co_return as_reply(co_await service_.remove_directory(caller, *target));
    case RequestCode::kChmod:
      co_return as_reply(
          co_await service_.change_mode(caller, *target, xroot::mode_of(parameters)));
    default: co_return fail(xroot::unsupported(header.code));
  }
}

io::Task<CommandHandler::Reply> CommandHandler::run_on_file(const Caller& caller,
                                                            const xroot::RequestHeader& header,
                                                            xroot::FileHandle handle,
                                                            std::string_view payload) {
  const auto file = handles_.find(handle);
  if (!file) co_return fail(file.error());
  switch (header.code) {
    case RequestCode::kStat: co_return encode_stat(co_await service_.stat(**file));
    case RequestCode::kSync: co_return as_reply(co_await files_.sync(*file));
    case RequestCode::kTruncate:
      co_return as_reply(
          co_await files_.truncate(caller, *file, xroot::offset_of(header.parameters)));
    case RequestCode::kClose:
      handles_.remove(handle);
      co_return as_reply(co_await files_.close(*file));
    default: co_return co_await version(**file, payload);
  }
}

io::Task<CommandHandler::Reply> CommandHandler::open(const Caller& caller,
                                                     const RequestTarget& target,
                                                     xroot::OpenOptions options) {
  // This comes first, because an open may empty a file.
  if (handles_.size() + opening_ >= kMaxOpenFiles) {
    co_return fail(std::errc::too_many_files_open, "a connection can have {} files open at most",
                   kMaxOpenFiles);
  }
  Result<OpenFileCount> counted = service_.count_file(caller, /*for_address_too=*/true);
  if (!counted) co_return fail(counted.error());
  const OpenMode mode = open_mode_of(options);
  const std::function<bool()> client_retries = [] { return false; };
  ++opening_;
  const Result<FileOpenResult> opened =
      co_await service_.open(caller, target, mode, client_retries);
  --opening_;
  if (!opened) co_return fail(opened.error());
  if (const Result<> same = handles_.check_resumed(*opened->file); !same) {
    co_return fail(same.error());
  }
  std::string more(options.wants_stat || options.wants_compression_info ? 8 : 0, '\0');
  if (options.wants_stat) more += to_wire(opened->stat).encode() + '\0';
  co_return std::string(xroot::view(xroot::pack(handles_.add(opened->file, std::move(*counted))))) +
      more;
}

// Each full segment is sent before the next is read, so a listing of any length takes little
// memory.
io::Task<CommandHandler::Reply> CommandHandler::list(const Caller& caller,
                                                     const RequestTarget& target,
                                                     const xroot::RequestHeader& header) {
  const bool with_stats = xroot::asks_for_stats(header.parameters);
  const bool with_checksums = xroot::asks_for_checksums(header.parameters);
  Result<DirectoryReader> reader = co_await service_.list(caller, target, with_stats);
  if (!reader) co_return fail(reader.error());
  const std::string type = checksum_type(target);
  if (with_checksums) {
    const Result<io::Checksum> known = io::Checksum::create(type);
    if (!known) co_return fail(known.error());
    reader->include_checksums(known->type());
  }
  std::string segment(with_stats ? xroot::kStatListingStart : "");
  const DirectoryReader::TakeEntry add = [&](const Backend::Entry& entry) {
    segment += encode_entry(entry, with_stats);
    // A stock client finds it only after the long form of a stat.
    if (with_checksums && entry.stat.ownership) {
      segment += fmt::format(" [ {}:{} ]", type, entry.checksum.value_or("none"));
    }
    segment += '\n';
    return segment.size() < kListingSegment;
  };
  for (;;) {
    const Result<bool> has_more = co_await reader->read(add);
    if (!has_more) co_return fail(has_more.error());
    if (!*has_more) break;
    responses_.frame(header.stream, xroot::Status::kOkSoFar, std::exchange(segment, {}));
    loop_.defer(on_change_);
    const std::uint64_t own_send = stream_.sends_queued();
    while (!stream_.closed() && stream_.sends_done() < own_send) co_await stream_changed_.wait();
    if (stream_.closed()) co_return fail(client_has_left());
  }
  if (!segment.empty()) segment.back() = '\0';
  co_return segment;
}

io::Task<CommandHandler::Reply> CommandHandler::rename(const Caller& caller,
                                                       const xroot::Parameters& parameters,
                                                       std::string_view payload) {
  const auto paths = xroot::Rename::decode(parameters, payload);
  if (!paths) co_return fail(paths.error());
  const Result<RequestTarget> from = RequestTarget::parse(paths->from);
  const Result<RequestTarget> to = RequestTarget::parse(paths->to);
  if (!from || !to) co_return fail((from ? to : from).error());
  co_return as_reply(co_await service_.rename(caller, *from, *to));
}

io::Task<CommandHandler::Reply> CommandHandler::attributes(const Caller& caller,
                                                           const xroot::Parameters& parameters,
                                                           std::string_view payload) {
  const auto request = AttributeRequest::decode(parameters, payload);
  if (!request) co_return fail(request.error());
  const FileService::UseAttributes apply = [&](const ExtendedAttributes& stored) {
    return request->apply(stored);
  };
  if (request->path.empty()) {
    const auto file = handles_.find(xroot::handle_of(parameters));
    if (!file) co_return fail(file.error());
    co_return co_await service_.use_attributes(caller, **file, request->modifies(), apply);
  }
  const Result<RequestTarget> target = RequestTarget::parse(request->path);
  if (!target) co_return fail(target.error());
  co_return co_await service_.use_attributes(caller, *target, request->modifies(), apply);
}

io::Task<CommandHandler::Reply> CommandHandler::prepare(const Caller& caller,
                                                        xroot::PrepareOptions options,
                                                        std::string_view paths) {
  const auto targets = targets_to_prepare(options, paths);
  if (!targets) co_return fail(targets.error());
  for (const RequestTarget& target : *targets) {
    const Result<> begun = co_await service_.prepare(caller, target, options.stages);
    if (!begun) co_return fail(begun.error());
  }
  co_return xroot::prepare_reply(options, paths);
}

// What the earlier connection still has on its way could undo what the client does on this one.
io::Task<CommandHandler::Reply> CommandHandler::end_session(xroot::SessionId id) {
  constexpr std::chrono::milliseconds kPollInterval{5};
  constexpr int kPolls = 400;
  const bool was_live = frontend_.close_session(id);
  for (int polls = 0; frontend_.sessions.home_of(id) != nullptr; ++polls) {
    if (polls == kPolls) co_return fail(kRetryLater, "the session is still ending");
    co_await io::Sleep(loop_, kPollInterval);
  }
  InterruptedWrites earlier = frontend_.sessions.take_interrupted(id);
  if (handles_.interrupted.size() < kMaxOpenFiles) handles_.interrupted.merge(earlier);
  if (was_live) co_return "";
  co_return fail(no_such_session());
}

}  // namespace nrs::server
