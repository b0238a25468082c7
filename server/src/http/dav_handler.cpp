#include "server/src/http/dav_handler.hpp"

#include "server/src/base/errors.hpp"
#include "server/src/files/trees.hpp"
#include "server/src/http/digest_fields.hpp"
#include "server/src/http/http_translation.hpp"
#include "server/src/http/listings.hpp"

namespace nrs::server {
namespace {

// The same errors mean "not found" for a request's own target.
Result<> as_conflict(Result<> outcome) {
  if (is_missing(outcome) || (!outcome && (outcome.error().code == std::errc::is_a_directory ||
                                           outcome.error().code == std::errc::not_a_directory))) {
    outcome.error().code = std::errc::file_exists;
  }
  return outcome;
}

bool is_taken(const Result<>& outcome) {
  return !outcome && outcome.error().code == std::errc::file_exists;
}

std::string depth_of(const http::Request& request) {
  return io::lower_case(request.field("Depth").value_or("infinity"));
}

}  // namespace

Result<bool> DavHandler::meets_conditions(const Result<FileStat>& stat) {
  const bool has_any = !request_.if_match.empty() || !request_.if_none_match.empty() ||
                       !request_.if_unmodified_since.empty();
  if (!has_any) return true;
  if (!stat && !is_missing(stat)) return fail(stat.error());
  http::Request conditions = request_;
  conditions.if_modified_since.clear();
  const bool holds =
      stat ? validators_of(*stat).precondition(conditions) == 200 : request_.if_match.empty();
  if (!holds) exchange_.send_status(412, "a condition of the request does not hold");
  return holds;
}

io::Task<Result<>> DavHandler::put() {
  if (request_.field("Content-Range")) {
    co_return fail(std::errc::invalid_argument,
                   "a PUT must have the whole file, with no Content-Range");
  }
  Result<std::vector<http::Digest>> stated = stated_digests(request_);
  if (!stated) co_return fail(stated.error());
  const WantedDigests wanted(request_);
  const Result<FileStat> old = co_await service_.stat(caller_, target_);
  const Result<bool> goes_on = meets_conditions(old);
  if (!goes_on || !*goes_on) co_return goes_on.map([](bool) {});

  WholeUpload upload(files_, caller_);
  const WholeUpload::Terms terms{request_.body_size, request_.if_none_match != "*",
                                 std::move(*stated)};
  Result<> done = co_await upload.open(target_, terms);
  for (const std::string& type : wanted.types()) {
    if (done) done = upload.sum(type);
  }
  if (done) done = co_await receive(upload);
  http::ResponseHead head(old ? 204 : 201);
  for (const std::string& type : wanted.types()) {
    if (!done) break;
    const Result<std::string> sum = co_await upload.checksum(type);
    done = sum.map([&](const std::string& hex) { wanted.add_to(head, {type, hex}, false); });
  }
  if (done) done = co_await upload.finish();
  if (done) {
    exchange_.send(head, "text/plain", "");
  } else if (!terms.may_replace && is_taken(done)) {
    exchange_.send_status(412, done.error().message);
    done = {};
  }
  co_return as_conflict(done);
}

io::Task<Result<>> DavHandler::receive(WholeUpload& upload) {
  while (upload.size() != request_.body_size) {
    const Result<std::span<char>> room = co_await upload.window();
    if (!room) co_return fail(room.error());
    const Result<std::size_t> size = co_await exchange_.read_body(*room);
    if (!size) co_return fail(size.error());
    if (*size == 0) break;
    upload.commit(*size);
  }
  if (exchange_.trailer() == nullptr) co_return Result<>();
  co_return stated_digests(*exchange_.trailer()).map([&](const std::vector<http::Digest>& late) {
    for (const http::Digest& each : late) upload.expect(each);
  });
}

io::Task<Result<>> DavHandler::remove(const std::function<void()>& answer) {
  const Result<FileStat> stat = co_await service_.stat(caller_, target_);
  const Result<bool> goes_on = meets_conditions(stat);
  if (!goes_on || !*goes_on) co_return goes_on.map([](bool) {});
  Result<> done;
  if (depth_of(request_) == "infinity") {
    done = co_await remove_tree(service_, caller_, target_);
  } else {
    done = co_await service_.remove(caller_, target_);
  }
  if (done) answer();
  co_return done;
}

io::Task<Result<>> DavHandler::make_collection() {
  Result<> done = service_.check_writable().and_then(
      [&] { return caller_.check(Action::kMakeDirectory, target_); });
  if (!done) co_return done;
  if (request_.has_body) {
    exchange_.send_status(415, "a MKCOL must have no body");
    co_return done;
  }
  const Result<FileStat> old = co_await service_.stat(caller_, target_);
  if (old) {
    done = fail_errno(target_.path(), EEXIST);
  } else {
    done = co_await service_.make_directory(caller_, target_, kDirectoryMode, false);
  }
  if (!done && !is_taken(done)) co_return as_conflict(done);
  done ? exchange_.send_status(201) : refuse_taken_name(exchange_, done.error());
  co_return Result<>();
}

io::Task<Result<>> DavHandler::move_or_copy() {
  const bool moves = request_.method == "MOVE";
  const Result<RequestTarget> named = destination_of(request_);
  if (!named) co_return fail(named.error());
  // WebDAV lets a file take the place of "directory/".
  const RequestTarget to = named->without_slash();
  const std::string overwrite = io::lower_case(request_.field("Overwrite").value_or("t"));
  if (overwrite != "t" && overwrite != "f") {
    co_return fail(std::errc::invalid_argument, "Overwrite must be T or F");
  }
  // Nothing may be removed for a request that is then refused.
  Result<> done =
      service_.check_writable()
          .and_then(
              [&] { return caller_.check(moves ? Action::kRenameFrom : Action::kRead, target_); })
          .and_then([&] { return caller_.check(moves ? Action::kRenameTo : Action::kCreate, to); });
  if (!done) co_return done;
  const Result<FileStat> source = co_await service_.stat(caller_, target_);
  if (!source) co_return fail(source.error());
  const Result<bool> goes_on = meets_conditions(source);
  if (!goes_on || !*goes_on) co_return goes_on.map([](bool) {});
  if (is_beneath(to.path(), target_.path()) || is_beneath(target_.path(), to.path())) {
    co_return fail(std::errc::operation_not_permitted,
                   "{} and {} are the same, or one is in the other", target_.path(), to.path());
  }

  const RequestTarget above = to.parent();
  const Result<FileStat> parent = co_await service_.stat(caller_, above);
  // In a pool, the directory may be on another member.
  if (is_missing(parent) && !target_.parameter(kSamePoolKey)) {
    co_return as_conflict(fail(parent.error()));
  }
  const Result<FileStat> old = co_await service_.stat(caller_, to);
  const bool may_replace = overwrite == "t";
  if (old && may_replace) done = co_await make_way(*source, to, *old);
  if (old && !may_replace) done = fail_errno(to.path(), EEXIST);
  if (done) done = co_await transfer(*source, to, may_replace);
  if (done) exchange_.send_status(old ? 204 : 201);
  if (may_replace || !is_taken(done)) co_return as_conflict(done);
  exchange_.send_status(412, done.error().message);
  co_return Result<>();
}

// One file replaces another in one step. Clients that mean a plain rename send no Overwrite, and
// must not lose a whole tree to a mistyped name.
io::Task<Result<>> DavHandler::make_way(const FileStat& source, const RequestTarget& to,
                                        const FileStat& in_the_way) {
  Result<> allowed;
  if (source.id != 0 && source.id == in_the_way.id) {
    co_return fail(std::errc::operation_not_permitted, "{} and {} are the same", target_.path(),
                   to.path());
  }
  if (!source.is_directory() && !in_the_way.is_directory()) co_return allowed;
  if (!request_.field("Overwrite")) {
    co_return fail(std::errc::file_exists, "{} exists; send 'Overwrite: T' to remove it first",
                   to.path());
  }
  allowed = co_await service_.check_apart(target_, to);
  if (allowed) allowed = co_await check_source(source, to);
  if (!allowed) co_return allowed;
  co_return co_await remove_tree(service_, caller_, to, source.id);
}

// What is sure to make transfer() fail, or would lose data that the source only links to.
io::Task<Result<>> DavHandler::check_source(const FileStat& source, const RequestTarget& to) {
  const bool moves = request_.method == "MOVE";
  Result<> usable;
  if (source.is_directory()) {
    usable = caller_.check(moves ? Action::kRenameDirectory : Action::kList, target_);
  } else if (target_.is_directory()) {
    usable = fail_errno(target_.path() + '/', ENOTDIR);
  }
  if (!usable) co_return usable;
  if (moves) {
    usable = co_await service_.check_movable(target_, to);
    if (!usable || !source.is_directory()) co_return usable;
    co_return co_await check_links(service_, caller_, target_, to);
  }
  if (source.is_directory() && depth_of(request_) == "0") co_return usable;
  co_return co_await check_copyable(service_, caller_, target_, source, to);
}

io::Task<Result<>> DavHandler::transfer(const FileStat& source, const RequestTarget& to,
                                        bool may_replace) {
  if (request_.method == "MOVE") {
    co_return co_await service_.rename(caller_, target_, to, may_replace);
  }
  if (!source.is_directory()) {
    co_return co_await copy_file(files_, caller_, target_, to, may_replace);
  }
  const bool with_parents = target_.parameter(kSamePoolKey).has_value();
  Result<> made = co_await service_.make_directory(caller_, to, kDirectoryMode, with_parents);
  if (!made || depth_of(request_) == "0") co_return made;
  co_return co_await copy_entries(files_, caller_, target_, to);
}

io::Task<Result<>> DavHandler::properties() {
  const Result<PropertyQuery> query = co_await read_property_query(exchange_);
  if (!query) co_return fail(query.error());
  const Result<FileStat> stat = co_await service_.stat(caller_, target_);
  if (!stat) co_return fail(stat.error());
  NextEntries next;
  if (!stat->is_directory() || !lists_entries(request_)) {
    co_return co_await send_properties(exchange_, *query, target_.path(), *stat, next);
  }
  if (depth_of(request_) != "1") {
    refuse_infinite_depth(exchange_);
    co_return Result<>();
  }
  Result<DirectoryReader> reader = co_await service_.list(caller_, target_, /*with_stats=*/true);
  if (!reader) co_return fail(reader.error());
  next = [&] { return reader->read_batch(); };
  co_return co_await send_properties(exchange_, *query, target_.path(), *stat, next);
}

io::Task<Result<>> DavHandler::index() {
  Result<DirectoryReader> reader = co_await service_.list(caller_, target_, /*with_stats=*/true);
  if (!reader) co_return fail(reader.error());
  const NextEntries next = [&] { return reader->read_batch(); };
  co_return co_await send_index(exchange_, target_.path(), next);
}

}  // namespace nrs::server
