#include "server/src/files/trees.hpp"

#include "server/src/base/errors.hpp"
#include "server/src/files/file_reader.hpp"
#include "server/src/files/whole_upload.hpp"

namespace nrs::server {
namespace {

using Visit = std::function<io::Task<Result<>>(const Backend::Entry&)>;

Result<> check_readable(const Caller& caller, const RequestTarget& file, const FileStat& about) {
  if (about.kind == FileStat::Kind::kOther) return not_a_regular_file(file.path());
  return about.is_readable ? caller.check(Action::kRead, file) : fail_errno(file.path(), EACCES);
}

// NOLINTBEGIN(misc-no-recursion): bounded by kMaxTreeDepth

io::Task<Result<>> for_each_entry(FileService& service, const Caller& caller,
                                  const RequestTarget& directory, unsigned depth,
                                  const Visit& visit) {
  if (depth == kMaxTreeDepth) {
    co_return fail(std::errc::too_many_symbolic_link_levels,
                   "{}: it is more than {} directories deep", directory.path(), kMaxTreeDepth);
  }
  Result<DirectoryReader> reader = co_await service.list(caller, directory, /*with_stats=*/true);
  if (!reader) co_return fail(reader.error());
  for (;;) {
    const auto batch = co_await reader->read_batch();
    if (!batch) co_return fail(batch.error());
    if (batch->empty()) co_return Result<>();
    for (const Backend::Entry& entry : *batch) {
      Result<> done = co_await visit(entry);
      if (!done) co_return done;
    }
  }
}

// Only a real directory is ever not empty, so no symlink is entered.
io::Task<Result<>> remove_from(unsigned depth, FileService& service, const Caller& caller,
                               const RequestTarget& target, std::uint64_t spared) {
  Result<> done = co_await service.remove(caller, target);
  if (done || done.error().code != std::errc::directory_not_empty) co_return done;
  const Visit remove = [&](const Backend::Entry& entry) -> io::Task<Result<>> {
    const Result<RequestTarget> inner = target.child(entry.name);
    if (!inner) co_return fail(inner.error());
    if (spared != 0 && entry.stat.id == spared) {
      const bool is_link = co_await service.is_link(*inner);
      if (!is_link) {
        co_return fail(std::errc::permission_denied, "{}: it is the source", inner->path());
      }
    }
    const Result<> removed = co_await remove_from(depth + 1, service, caller, *inner, spared);
    co_return is_missing(removed) ? Result<>() : removed;
  };
  // On another volume the name may be a symlink, which the listing would follow.
  done = co_await service.remove_where_possible(caller, target);
  if (done) done = co_await for_each_entry(service, caller, target, depth, remove);
  if (!done) co_return done;
  co_return co_await service.remove(caller, target);
}

io::Task<Result<>> copy_from(unsigned depth, FileSession& files, const Caller& caller,
                             const RequestTarget& from, const RequestTarget& to) {
  const Visit copy = [&](const Backend::Entry& entry) -> io::Task<Result<>> {
    const Result<RequestTarget> source = from.child(entry.name);
    const Result<RequestTarget> copied = to.child(entry.name);
    if (!source || !copied) co_return fail((source ? copied : source).error());
    if (!entry.stat.is_directory()) {
      co_return co_await copy_file(files, caller, *source, *copied, /*may_replace=*/false);
    }
    Result<> made = co_await files.service().make_directory(caller, *copied, kDirectoryMode, false);
    if (!made) co_return made;
    co_return co_await copy_from(depth + 1, files, caller, *source, *copied);
  };
  co_return co_await for_each_entry(files.service(), caller, from, depth, copy);
}

io::Task<Result<>> check_from(unsigned depth, FileService& service, const Caller& caller,
                              const RequestTarget& from, const RequestTarget& removed) {
  const Visit check = [&](const Backend::Entry& entry) -> io::Task<Result<>> {
    const Result<RequestTarget> source = from.child(entry.name);
    if (!source) co_return fail(source.error());
    Result<> apart = co_await service.check_apart(*source, removed);
    if (!apart) co_return apart;
    if (!entry.stat.is_directory()) co_return check_readable(caller, *source, entry.stat);
    co_return co_await check_from(depth + 1, service, caller, *source, removed);
  };
  co_return co_await for_each_entry(service, caller, from, depth, check);
}

// A move needs no right to list, so it passes over a directory that it cannot look into.
io::Task<Result<>> check_links_from(unsigned depth, FileService& service, const Caller& caller,
                                    const RequestTarget& from, const RequestTarget& removed) {
  const Visit check = [&](const Backend::Entry& entry) -> io::Task<Result<>> {
    const Result<RequestTarget> source = from.child(entry.name);
    if (!source) co_return fail(source.error());
    const bool is_link = co_await service.is_link(*source);
    if (is_link) co_return co_await service.check_apart(*source, removed);
    if (!entry.stat.is_directory()) co_return Result<>();
    co_return co_await check_links_from(depth + 1, service, caller, *source, removed);
  };
  Result<> apart = co_await for_each_entry(service, caller, from, depth, check);
  co_return apart || apart.error().code == std::errc::permission_denied ? Result<>() : apart;
}

// NOLINTEND(misc-no-recursion)

}  // namespace

io::Task<Result<>> remove_tree(FileService& service, const Caller& caller,
                               const RequestTarget& target, std::uint64_t spared) {
  return remove_from(0, service, caller, target, spared);
}

io::Task<Result<>> check_copyable(FileService& service, const Caller& caller,
                                  const RequestTarget& from, const FileStat& about,
                                  const RequestTarget& removed) {
  if (!about.is_directory()) co_return check_readable(caller, from, about);
  co_return co_await check_from(0, service, caller, from, removed);
}

io::Task<Result<>> check_links(FileService& service, const Caller& caller,
                               const RequestTarget& from, const RequestTarget& removed) {
  return check_links_from(0, service, caller, from, removed);
}

io::Task<Result<>> copy_file(FileSession& files, const Caller& caller, const RequestTarget& from,
                             const RequestTarget& to, bool may_replace) {
  FileReader reader(files, caller);
  Result<> done = co_await reader.open(from);
  if (!done) co_return done;
  WholeUpload upload(files, caller);
  const WholeUpload::Terms terms{.size = reader.size(), .may_replace = may_replace};
  done = co_await upload.open(to, terms);
  while (done && upload.size() < reader.size()) {
    const Result<io::Payload> data = co_await reader.next();
    if (!data) {
      done = fail(data.error());
    } else if (caller.stream->has_hung_up()) {
      done = fail(client_has_left());
    } else {
      done = co_await upload.write(data->bytes());
    }
  }
  co_await reader.close();
  if (!done) co_return done;
  co_return co_await upload.finish();
}

io::Task<Result<>> copy_entries(FileSession& files, const Caller& caller, const RequestTarget& from,
                                const RequestTarget& to) {
  return copy_from(0, files, caller, from, to);
}

}  // namespace nrs::server
