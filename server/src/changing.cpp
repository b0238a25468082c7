// The Commands that change files and names.

#include "io/src/xroot/changes.hpp"
#include "server/src/attributes.hpp"
#include "server/src/commands.hpp"
#include "server/src/naming.hpp"

namespace nrs::server {
namespace {

Result<std::string> as_reply(const Result<>& result) {
  return result.map([] { return std::string(); });
}

Failure no_attributes() {
  return fail(std::errc::not_supported, "the files of a store have no attributes");
}

}  // namespace

// A client that has given up on a request may have made the change elsewhere, and built on it.
Result<> Commands::check_writable() const {
  if (!context_.shared.options.writable) {
    return fail(std::errc::read_only_file_system, "the server is read-only");
  }
  if (!replies_.stream().has_hung_up()) return {};
  return fail(std::errc::operation_canceled, "the client has left");
}

// After a lost write the kernel may call the file clean, so the loss is remembered here.
io::Task<Commands::Reply> Commands::sync(xroot::FileHandle handle) {
  const auto found = files_.find(handle);
  if (!found) co_return fail(found.error());
  OpenFile& file = **found;
  if (!file.draft) co_return "";
  if (!co_await writes_.settle(file)) co_return fail(*file.lost_write);
  co_return as_reply(co_await writes_.sync(*found));
}

io::Task<Commands::Reply> Commands::close(xroot::FileHandle handle) {
  const auto found = files_.remove(handle);
  if (!found) co_return fail(found.error());
  OpenFile& file = **found;
  read_ahead_.forget(file);
  if (!file.draft) co_return "";
  // A close that must fail still takes its turn, so that no blocks pile up behind closed files.
  if (co_await writes_.settle(file) && !file.bad_pages.empty()) {
    file.lost_write = fail(std::errc::argument_out_of_domain,
                           "{}: {} pages have failed their CRC and were not sent again", file.path,
                           file.bad_pages.size())
                          .value();
  }
  co_return as_reply(co_await commit(*found));
}

io::Task<Result<>> Commands::commit(std::shared_ptr<OpenFile> file) {
  const std::function<Result<>()> work = [&] {
    if (const auto& upload = file->draft->upload) {
      return without_exceptions([&] { return upload->commit(); });
    }
    if (file->preallocation) file->preallocation->release();
    return Editor(*file->volume.directory()).commit(file->file, *file->draft, file->path);
  };
  Result<> committed = co_await writes_.sync(file, work);
  if (committed && file->draft.value().is_unnamed) {
    context_.shared.exchange.announce_name(file->path, NameChange::kAdded);
  }
  co_return committed;
}

// What the earlier connection still has on its way could undo what the client does on this one.
io::Task<Commands::Reply> Commands::end_session(xroot::SessionId id) {
  constexpr std::chrono::milliseconds kPollInterval{5};
  constexpr int kPolls = 400;
  SessionTable& sessions = context_.shared.sessions;
  const bool was_live = sessions.is_live(id);
  if (was_live) context_.shared.exchange.end_session(id);
  for (int polls = 0; sessions.is_live(id); ++polls) {
    if (polls == kPolls) co_return fail(xroot::kComeBack, "the session is still ending");
    co_await io::Sleep(context_.loop, kPollInterval);
  }
  InterruptedWrites earlier = sessions.take_interrupted(id);
  if (files_.interrupted.size() < kMaxOpenFiles) files_.interrupted.merge(earlier);
  if (was_live) co_return "";
  co_return fail(std::errc::no_such_file_or_directory, "no such session");
}

io::Task<Commands::Reply> Commands::truncate(const Caller& caller,
                                             const xroot::Parameters& parameters,
                                             std::string_view path) {
  if (const Result<> allowed = check_writable(); !allowed) co_return fail(allowed.error());
  Result<std::shared_ptr<OpenFile>> file;
  if (path.empty()) {
    file = files_.find_writable(xroot::handle_of(parameters));
  } else {
    const xroot::OpenOptions to_update{.modifies = true};
    const Result<Opened> opened = co_await open_path(caller, path, to_update, Action::kUpdate);
    file = opened.map([](const Opened& each) { return each.file; });
  }
  if (!file) co_return fail(file.error());
  if ((*file)->volume.store() != nullptr) {
    co_return fail(std::errc::not_supported, "a file of a store cannot be truncated");
  }
  co_await writes_.settle(**file);
  const Result<> cut = co_await off_loop(**file, [&]() -> Result<> {
    const OpenFile& open = **file;
    if (ftruncate(open.file.fd(), xroot::offset_of(parameters)) == 0) return {};
    return fail_errno(open.path);
  });
  ++(*file)->revision;
  // No close follows a truncation by path.
  if (cut && !path.empty()) co_return as_reply(co_await commit(*file));
  co_return as_reply(cut);
}

io::Task<Commands::Reply> Commands::change(const Caller& caller, const xroot::RequestHeader& header,
                                           std::string_view payload) {
  if (const Result<> allowed = check_writable(); !allowed) co_return fail(allowed.error());
  co_return as_reply(co_await change_name(context_, caller, header, payload));
}

io::Task<Commands::Reply> Commands::attributes(const Caller& caller,
                                               const xroot::Parameters& parameters,
                                               std::string_view payload) {
  const auto request = AttributeRequest::decode(parameters, payload);
  if (!request) co_return fail(request.error());
  if (const Result<> allowed = request->modifies() ? check_writable() : Result<>(); !allowed) {
    co_return fail(allowed.error());
  }
  if (request->path.empty()) {
    const xroot::FileHandle handle = xroot::handle_of(parameters);
    const auto file = request->modifies() ? files_.find_writable(handle) : files_.find(handle);
    if (!file) co_return fail(file.error());
    if (!request->modifies() && !(*file)->is_readable) {
      co_return fail(std::errc::permission_denied, "this client may not read {}", (*file)->path);
    }
    if ((*file)->volume.directory() == nullptr) co_return no_attributes();
    co_return co_await off_loop(**file, [&] { return request->apply((*file)->file.fd()); });
  }
  const auto target =
      caller.target(request->path, request->modifies() ? Action::kUpdate : Action::kRead);
  if (!target) co_return fail(target.error());
  const auto volume = co_await context_.shared.names.find(context_.loop, target->path());
  if (!volume) co_return fail(volume.error());
  const Export* directory = (*volume)->directory();
  if (directory == nullptr) co_return no_attributes();
  co_return co_await (*volume)->run(context_.loop, [&] {
    return directory->find_plain(target->path()).and_then([&](const io::UniqueFd& fd) {
      return request->apply(fd.get());
    });
  });
}

}  // namespace nrs::server
