#include "server/src/naming.hpp"

#include "io/src/xroot/changes.hpp"
#include "server/src/opening.hpp"

namespace nrs::server {
namespace {

using Edit = std::function<Result<>(const Editor&)>;

io::Task<Result<>> edit_one(io::Loop& loop, Volume& volume, const Edit& edit) {
  co_return co_await volume.run(loop, [&] { return edit(Editor(*volume.directory())); });
}

// Two directories may show the same files, and the second then finds the work done.
io::Task<Result<>> edit_each(io::Loop& loop, std::vector<Volume*> volumes, const Edit& edit) {
  for (Volume* volume : volumes) {
    Result<> done = co_await edit_one(loop, *volume, edit);
    if (!done && (volume == volumes.front() || !is_missing(done))) co_return done;
  }
  co_return Result<>();
}

// What `others` have as `to` gets a hidden name before the move, and is removed under that name.
// Removing `to` afterwards would remove the moved file, if two directories show the same files.
io::Task<Result<>> move_in_place_of(io::Loop& loop, std::vector<Volume*> sources, const Edit& move,
                                    std::vector<Volume*> others, const std::string& to) {
  const std::string aside = path_in(parent_of(to), io::hidden_name(".old"));
  const Edit set_aside = [&](const Editor& editor) { return editor.rename(to, aside, true); };
  const Edit put_back = [&](const Editor& editor) { return editor.rename(aside, to, false); };
  const Edit discard = [&](const Editor& editor) { return editor.remove(aside); };
  Result<> done = co_await edit_each(loop, others, set_aside);
  if (done) done = co_await edit_each(loop, sources, move);
  if (done) co_return co_await edit_each(loop, others, discard);
  for (Volume* volume : others) std::ignore = co_await edit_one(loop, *volume, put_back);
  co_return done;
}

io::Task<Result<>> make_directory(Context& context, const std::string& path, mode_t mode,
                                  bool with_parents) {
  const auto place = co_await context.shared.names.place(context.loop, path, 0);
  if (!place) co_return fail(place.error());
  co_return co_await place->volume->run(context.loop, [&] {
    return Editor(*place->volume->directory())
        .make_directory(path, mode, with_parents || place->has_parent);
  });
}

bool is_directory(const NameSpace::Holder& holder) {
  return holder.stat && (holder.stat->flags & xroot::Stat::kDirectory) != 0;
}

// Gives whether `from` is a directory, if it may take the place of `in_the_way`.
io::Task<Result<bool>> check_replacing(Context& context, const std::string& from,
                                       const std::string& to, const NameSpace::Holder& in_the_way) {
  const auto source = co_await context.shared.names.stat(context.loop, from);
  if (!source) co_return fail(source.error());
  const bool moves_directory = (source->flags & xroot::Stat::kDirectory) != 0;
  if (moves_directory == is_directory(in_the_way)) co_return moves_directory;
  co_return fail_errno(to, moves_directory ? ENOTDIR : EISDIR);
}

// What has the new name must go from every volume.
io::Task<Result<>> rename_across(Context& context, const std::string& from, const std::string& to,
                                 bool may_replace) {
  const NameSpace& names = context.shared.names;
  const auto sources = co_await names.find_all(context.loop, from);
  if (!sources) co_return fail(sources.error());
  const NameSpace::Survey in_the_way = co_await names.survey(context.loop, to, NameSpace::kForAll);
  if (in_the_way.doubt) co_return fail_in(to, *in_the_way.doubt);
  std::vector<Volume*> holders;
  for (const NameSpace::Holder& each : in_the_way.holders) {
    if (!each.stat) co_return fail(each.stat.error());
    holders.push_back(each.volume);
  }
  const Edit move = [&](const Editor& editor) { return editor.rename(from, to, may_replace); };
  if (holders.empty() || is_beneath(to, from) || (holders.size() == 1 && holders == *sources)) {
    co_return co_await edit_each(context.loop, *sources, move);
  }
  const auto moves_directory =
      co_await check_replacing(context, from, to, in_the_way.holders.front());
  if (!moves_directory) co_return fail(moves_directory.error());
  if (!may_replace) co_return fail_errno(to, EEXIST);
  if (*moves_directory) {
    const Edit clear = [&](const Editor& editor) { return editor.remove_directory(to); };
    if (Result<> cleared = co_await edit_each(context.loop, holders, clear); !cleared) {
      co_return cleared;
    }
    holders.clear();
  }
  for (Volume* replaced : *sources) std::erase(holders, replaced);
  co_return co_await move_in_place_of(context.loop, *sources, move, holders, to);
}

io::Task<Result<>> edit_store(Context& context, const std::function<Result<>(UserStorage&)>& edit) {
  Volume& volume = *context.shared.names.sole_store();
  co_return co_await volume.run(context.loop, [&] {
    return without_exceptions([&] { return edit(*volume.store()->for_users()); });
  });
}

io::Task<Result<>> change_in_store(Context& context, const Requester& who, xroot::RequestCode code,
                                   const Target& target) {
  using xroot::RequestCode;
  const std::function<Result<>(UserStorage&)> edit = [&](UserStorage& store) -> Result<> {
    if (code == RequestCode::kMkdir) return store.make_directory(who, target.path());
    if (code == RequestCode::kChmod) {
      return fail(std::errc::not_supported, "the files of a store have no mode");
    }
    if (code == RequestCode::kRmdir || target.is_directory()) {
      const auto found = store.stat_for(who, target.path());
      if (!found) return fail(found.error());
      if (!found->is_directory) return fail_errno(target.path(), ENOTDIR);
    }
    return store.remove(who, target.path());
  };
  Result<> done = co_await edit_store(context, edit);
  if (done) {
    context.shared.exchange.announce_name(
        target.path(), code == RequestCode::kMkdir ? NameChange::kAdded : NameChange::kRemoved);
  }
  co_return done;
}

io::Task<Result<>> rename(Context& context, const Caller& caller,
                          const xroot::Parameters& parameters, std::string_view payload) {
  const auto paths = xroot::Rename::decode(parameters, payload);
  if (!paths) co_return fail(paths.error());
  const auto from = caller.target(paths->from, Action::kRenameFrom);
  const auto to = caller.target(paths->to, Action::kRenameTo);
  if (!from || !to) co_return fail((from ? to : from).error());
  const bool may_replace = caller.may(Action::kReplace, *to) || caller.may(Action::kRemove, *to);
  const auto source =
      co_await context.shared.names.stat(context.loop, from->path(), caller.identity.get());
  const bool is_folder = source && (source->flags & xroot::Stat::kDirectory) != 0;
  if (source && !is_folder && (from->is_directory() || to->is_directory())) {
    co_return fail_errno((to->is_directory() ? to : from)->path() + '/', ENOTDIR);
  }
  if (is_folder) {
    const auto allowed = caller.target(paths->from, Action::kRenameDirectory);
    if (!allowed) co_return fail(allowed.error());
  }
  Result<> moved;
  if (context.shared.names.sole_store() != nullptr) {
    if (!source) co_return fail(source.error());
    const std::function<Result<>(UserStorage&)> edit = [&](UserStorage& store) {
      return store.rename(requester_of(*caller.identity), from->path(), to->path(), may_replace);
    };
    moved = co_await edit_store(context, edit);
  } else {
    moved = co_await rename_across(context, from->path(), to->path(), may_replace);
  }
  if (!moved) co_return explain_no_replacing(moved.error(), may_replace, *to);
  context.shared.exchange.announce_name(from->path(),
                                        is_folder ? NameChange::kTreeMoved : NameChange::kRemoved);
  context.shared.exchange.announce_name(to->path(), NameChange::kAdded);
  co_return moved;
}

}  // namespace

io::Task<Result<>> change_name(Context& context, const Caller& caller,
                               const xroot::RequestHeader& header, std::string_view payload) {
  using xroot::RequestCode;
  if (header.code == RequestCode::kMv) {
    co_return co_await rename(context, caller, header.parameters, payload);
  }
  const auto target = caller.target(payload, action_of(header.code));
  if (!target) co_return fail(target.error());
  if (context.shared.names.sole_store() != nullptr) {
    const Requester who = requester_of(*caller.identity);
    co_return co_await change_in_store(context, who, header.code, *target);
  }
  const std::string& path = target->path();
  const mode_t mode = xroot::mode_of(header.parameters);
  if (header.code == RequestCode::kMkdir) {
    Result<> made =
        co_await make_directory(context, path, mode, xroot::makes_parents(header.parameters));
    if (made) context.shared.exchange.announce_name(path, NameChange::kAdded);
    co_return made;
  }
  const auto holders = co_await context.shared.names.find_all(context.loop, path);
  if (!holders) co_return fail(holders.error());
  const Edit edit = [&](const Editor& editor) {
    if (header.code == RequestCode::kChmod) return editor.change_mode(path, mode);
    if (header.code == RequestCode::kRm && !target->is_directory()) return editor.remove(path);
    if (header.code == RequestCode::kRm) return editor.remove_directory(path);
    // To a stock server, one that is missing is as good as removed.
    Result<> removed = editor.remove_directory(path);
    return is_missing(removed) ? Result<>() : removed;
  };
  Result<> done = co_await edit_each(context.loop, *holders, edit);
  if (done && header.code != RequestCode::kChmod) {
    context.shared.exchange.announce_name(path, NameChange::kRemoved);
  }
  co_return done;
}

}  // namespace nrs::server
