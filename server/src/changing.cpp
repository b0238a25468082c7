// The Commands that change files and names.

#include "io/src/xroot/changes.hpp"
#include "server/src/attributes.hpp"
#include "server/src/commands.hpp"

namespace nrs::server {
namespace {

Result<std::string> as_reply(const Result<>& result) {
  return result.map([] { return std::string(); });
}

// Without the right to replace a file, a client may still make one that is new.
Failure explain_no_replacing(const Error& error, bool may_replace, const Target& target) {
  if (may_replace || error.code != std::errc::file_exists) return fail(error);
  return fail(std::errc::permission_denied, "this client may not replace {}", target.path());
}

}  // namespace

Result<io::File> Commands::open_draft(const Caller& caller, const Target& target,
                                      xroot::OpenOptions options, Draft& draft) const {
  const bool may_replace = !options.replaces || caller.may(Action::kReplace, target);
  options.replaces &= may_replace;
  options.persists_on_close |= target.parameter("ofs.posc") == "1";
  Result<io::File> file = Editor(context_.shared.served).open(target.path(), options, draft);
  if (!file) return explain_no_replacing(file.error(), may_replace, target);
  return file;
}

Result<> Commands::check_writable() const {
  if (context_.shared.options.writable) return {};
  return fail(std::errc::read_only_file_system, "the server is read-only");
}

// After a lost write the kernel may call the file clean, so the loss is remembered here.
io::Task<Commands::Reply> Commands::sync(xroot::FileHandle handle) {
  const auto found = files_.find(handle);
  if (!found) co_return fail(found.error());
  OpenFile& file = **found;
  if (!file.draft) co_return "";
  if (!co_await writes_.settle(file)) co_return fail(*file.lost_write);
  const Result<> synced =
      co_await off_loop([&] { return Editor::sync(file.file, *file.draft, file.path); });
  if (!synced) file.lost_write = synced.error();
  co_return as_reply(synced);
}

io::Task<Commands::Reply> Commands::close(xroot::FileHandle handle) {
  const auto found = files_.remove(handle);
  if (!found) co_return fail(found.error());
  const OpenFile& file = **found;
  if (!file.draft) co_return "";
  if (!co_await writes_.settle(file)) co_return fail(*file.lost_write);
  if (!file.bad_pages.empty()) {
    co_return fail(std::errc::argument_out_of_domain,
                   "{}: {} pages have failed their CRC and were not sent again", file.path,
                   file.bad_pages.size());
  }
  if (!file.draft->is_unnamed) co_return "";
  co_return as_reply(
      co_await off_loop([&] { return Editor::publish(file.file, *file.draft, file.path); }));
}

io::Task<Commands::Reply> Commands::truncate(const Caller& caller,
                                             const xroot::Parameters& parameters,
                                             std::string_view path) {
  if (const Result<> allowed = check_writable(); !allowed) co_return fail(allowed.error());
  Result<std::shared_ptr<OpenFile>> file;
  if (path.empty()) {
    file = files_.find_writable(xroot::handle_of(parameters));
  } else {
    file = co_await off_loop(
        [&] { return open_path(caller, path, {.modifies = true}, Action::kUpdate); });
  }
  if (!file) co_return fail(file.error());
  co_await writes_.settle(**file);
  const Result<> cut = co_await off_loop([&]() -> Result<> {
    if (ftruncate((*file)->file.fd(), xroot::offset_of(parameters)) == 0) return {};
    return fail_errno((*file)->path);
  });
  ++(*file)->revision;
  co_return as_reply(cut);
}

Result<> Commands::change_name(const Caller& caller, const xroot::RequestHeader& header,
                               std::string_view payload) const {
  using xroot::RequestCode;
  if (Result<> allowed = check_writable(); !allowed) return allowed;
  if (header.code == RequestCode::kMv) return rename(caller, header.parameters, payload);
  const auto target = caller.target(payload, action_of(header.code));
  if (!target) return fail(target.error());
  const Editor editor(context_.shared.served);
  const mode_t mode = xroot::mode_of(header.parameters);
  switch (header.code) {
    case RequestCode::kMkdir:
      return editor.make_directory(target->path(), mode, xroot::makes_parents(header.parameters));
    case RequestCode::kChmod: return editor.change_mode(target->path(), mode);
    case RequestCode::kRmdir: {
      // To a stock server, one that is missing is as good as removed.
      Result<> removed = editor.remove_directory(target->path());
      return removed || removed.error().code != std::errc::no_such_file_or_directory ? removed
                                                                                     : Result<>();
    }
    default: return editor.remove(target->path());
  }
}

Result<> Commands::rename(const Caller& caller, const xroot::Parameters& parameters,
                          std::string_view payload) const {
  const auto paths = xroot::Rename::decode(parameters, payload);
  if (!paths) return fail(paths.error());
  const auto from = caller.target(paths->from, Action::kRenameFrom);
  const auto to = caller.target(paths->to, Action::kRenameTo);
  if (!from || !to) return fail((from ? to : from).error());
  const bool may_replace = caller.may(Action::kReplace, *to) || caller.may(Action::kRemove, *to);
  Result<> moved = Editor(context_.shared.served).rename(from->path(), to->path(), may_replace);
  return moved ? moved : explain_no_replacing(moved.error(), may_replace, *to);
}

io::Task<Commands::Reply> Commands::attributes(const Caller& caller,
                                               const xroot::Parameters& parameters,
                                               std::string_view payload) {
  const auto request = AttributeRequest::decode(parameters, payload);
  if (!request) co_return fail(request.error());
  if (const Result<> allowed = check_writable(); !allowed && request->modifies()) {
    co_return fail(allowed.error());
  }
  if (request->path.empty()) {
    const xroot::FileHandle handle = xroot::handle_of(parameters);
    const auto file = request->modifies() ? files_.find_writable(handle) : files_.find(handle);
    if (!file) co_return fail(file.error());
    if (!request->modifies() && !(*file)->is_readable) {
      co_return fail(std::errc::permission_denied, "this client may not read {}", (*file)->path);
    }
    co_return co_await off_loop([&] { return request->apply((*file)->file.fd()); });
  }
  co_return co_await off_loop([&] {
    return caller.target(request->path, request->modifies() ? Action::kUpdate : Action::kRead)
        .and_then(
            [&](const Target& target) { return context_.shared.served.find_plain(target.path()); })
        .and_then([&](const io::UniqueFd& fd) { return request->apply(fd.get()); });
  });
}

}  // namespace nrs::server
