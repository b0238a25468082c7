// The FileService's changes of names and modes, across the volumes.

#include "server/src/files/file_service.hpp"

namespace nrs::server {
namespace {

using Change = std::function<Result<>(const Backend&)>;

io::Task<Result<>> change_one(io::Loop& loop, Volume& volume, const Change& change) {
  co_return co_await volume.run(loop, [&] { return change(volume.backend()); });
}

// Two directories may show the same files, and the second then finds the work done.
io::Task<Result<>> change_each(io::Loop& loop, std::vector<Volume*> volumes, const Change& change) {
  for (Volume* volume : volumes) {
    Result<> done = co_await change_one(loop, *volume, change);
    if (!done && (volume == volumes.front() || !is_missing(done))) co_return done;
  }
  co_return Result<>();
}

// What `others` have as `to` gets a hidden name before the move, and is removed under that name.
// Removing `to` afterwards would remove the moved file, if two directories show the same files.
io::Task<Result<>> move_in_place_of(io::Loop& loop, std::vector<Volume*> sources,
                                    const Change& move, std::vector<Volume*> others,
                                    const std::string& to) {
  const std::string aside = path_in(parent_of(to), io::hidden_name(".old"));
  const Change set_aside = [&](const Backend& each) {
    return each.rename(nullptr, to, aside, true);
  };
  const Change put_back = [&](const Backend& each) {
    return each.rename(nullptr, aside, to, false);
  };
  const Change discard = [&](const Backend& each) { return each.remove(nullptr, aside); };
  Result<> done = co_await change_each(loop, others, set_aside);
  if (done) done = co_await change_each(loop, sources, move);
  if (done) co_return co_await change_each(loop, others, discard);
  for (Volume* volume : others) std::ignore = co_await change_one(loop, *volume, put_back);
  co_return done;
}

// What has the new name must go from every volume.
io::Task<Result<>> rename_across(io::Loop& loop, const NameSpace& names, const Identity* who,
                                 const std::string& from, const std::string& to, bool may_replace) {
  const auto sources = co_await names.find_to_move(loop, from);
  if (!sources) co_return fail(sources.error());
  const NameSpace::Search in_the_way = co_await names.search(loop, to, NameSpace::kForAll);
  if (in_the_way.failure) co_return fail_in(to, *in_the_way.failure);
  std::vector<Volume*> holders;
  for (const NameSpace::Holder& each : in_the_way.holders) {
    if (!each.stat) co_return fail(each.stat.error());
    holders.push_back(each.volume);
  }
  const Change move = [&](const Backend& each) { return each.rename(who, from, to, may_replace); };
  if (holders.empty() || is_beneath(to, from) || (holders.size() == 1 && holders == *sources)) {
    co_return co_await change_each(loop, *sources, move);
  }

  const auto source = co_await names.stat(loop, from);
  if (!source) co_return fail(source.error());
  if (source->is_directory() != in_the_way.holders.front().stat->is_directory()) {
    co_return fail_errno(to, source->is_directory() ? ENOTDIR : EISDIR);
  }
  if (!may_replace) co_return fail_errno(to, EEXIST);
  if (source->is_directory()) {
    const Change clear = [&](const Backend& each) { return each.remove_directory(who, to); };
    if (Result<> cleared = co_await change_each(loop, holders, clear); !cleared) co_return cleared;
    holders.clear();
  }
  for (Volume* replaced : *sources) std::erase(holders, replaced);
  co_return co_await move_in_place_of(loop, *sources, move, holders, to);
}

// Where a name is, which for a symlink is not where it leads.
std::optional<std::string> place_of(const Export& directory, const std::string& path) {
  const std::optional<std::string> parent = directory.real_path(parent_of(path));
  if (!parent) return std::nullopt;
  return path_in(*parent, path.substr(path.rfind('/') + 1));
}

bool overlap(const Export& directory, const std::string& from, const std::string& to) {
  const std::optional<std::string> removed = place_of(directory, to);
  const auto is_harmed = [&](const std::optional<std::string>& kept) {
    return kept && removed && (is_beneath(*kept, *removed) || is_beneath(*removed, *kept));
  };
  return is_harmed(place_of(directory, from)) || is_harmed(directory.real_path(from));
}

}  // namespace

io::Task<Result<>> FileService::make_directory(const Caller& caller, const RequestTarget& target,
                                               mode_t mode, bool with_parents) {
  if (Result<> allowed = check_change(caller, Action::kMakeDirectory, target); !allowed) {
    co_return allowed;
  }
  const auto place = co_await names_.place(io_.loop, target.path(), 0);
  if (!place) co_return fail(place.error());
  const Change make = [&](const Backend& each) {
    return each.make_directory(caller.identity.get(), target.path(), mode,
                               with_parents || place->has_parent);
  };
  Result<> made = co_await change_one(io_.loop, *place->volume, make);
  if (made) host_.announce_name(target.path(), NameChange::kAdded);
  co_return made;
}

io::Task<Result<>> FileService::rename(const Caller& caller, const RequestTarget& from,
                                       const RequestTarget& to, bool replaces) {
  Result<> done = check_change(caller, Action::kRenameFrom, from).and_then([&] {
    return caller.check(Action::kRenameTo, to);
  });
  if (!done) co_return done;
  const bool may_replace = caller.may(Action::kReplace, to) || caller.may(Action::kRemove, to);
  const auto source = co_await names_.stat(io_.loop, from.path(), caller.identity.get());
  const bool is_directory = source && source->is_directory();
  if (source && !is_directory && (from.is_directory() || to.is_directory())) {
    co_return fail_errno((to.is_directory() ? to : from).path() + '/', ENOTDIR);
  }
  if (is_directory) done = caller.check(Action::kRenameDirectory, from);
  if (done) {
    done = co_await rename_across(io_.loop, names_, caller.identity.get(), from.path(), to.path(),
                                  replaces && may_replace);
  }
  if (!done) co_return Caller::explain_no_replacing(done.error(), may_replace || !replaces, to);
  host_.announce_name(from.path(), is_directory ? NameChange::kTreeMoved : NameChange::kRemoved);
  host_.announce_name(to.path(), NameChange::kAdded);
  co_return done;
}

io::Task<Result<>> FileService::check_movable(const RequestTarget& from, const RequestTarget& to) {
  const auto holders = co_await names_.find_to_move(io_.loop, from.path());
  if (!holders) co_return fail(holders.error());
  for (Volume* volume : *holders) {
    const Export* directory = volume->directory();
    if (directory == nullptr) continue;
    Result<> movable = co_await volume->run(
        io_.loop, [&] { return directory->check_rename(from.path(), to.path()); });
    if (!movable) co_return movable;
  }
  co_return Result<>();
}

io::Task<Result<>> FileService::check_apart(const RequestTarget& from, const RequestTarget& to) {
  const auto holders = co_await names_.find_to_change(io_.loop, to.path());
  if (!holders) co_return fail(holders.error());
  for (Volume* volume : *holders) {
    const Export* directory = volume->directory();
    if (directory == nullptr) continue;
    const bool overlaps =
        co_await volume->run(io_.loop, [&] { return overlap(*directory, from.path(), to.path()); });
    if (overlaps) {
      co_return fail(std::errc::operation_not_permitted, "one of {} and {} is in the other",
                     from.path(), to.path());
    }
  }
  co_return Result<>();
}

io::Task<bool> FileService::is_link(const RequestTarget& target) {
  const auto holders = co_await names_.find_to_change(io_.loop, target.path());
  if (!holders) co_return false;
  for (Volume* volume : *holders) {
    const Export* directory = volume->directory();
    const bool is_one = co_await volume->run(
        io_.loop, [&] { return directory != nullptr && directory->is_link(target.path()); });
    if (!is_one) co_return false;
  }
  co_return true;
}

io::Task<Result<>> FileService::change_all(const Caller& caller, Action action,
                                           const RequestTarget& target, const Change& change) {
  if (Result<> allowed = check_change(caller, action, target); !allowed) co_return allowed;
  const auto holders = co_await names_.find_to_change(io_.loop, target.path());
  if (!holders) co_return fail(holders.error());
  Result<> done = co_await change_each(io_.loop, *holders, change);
  if (done && action != Action::kChangeMode) {
    host_.announce_name(target.path(), NameChange::kRemoved);
  }
  co_return done;
}

io::Task<Result<>> FileService::remove(const Caller& caller, const RequestTarget& target) {
  const Change change = [&](const Backend& each) {
    const Identity* who = caller.identity.get();
    return target.is_directory() ? each.remove_directory(who, target.path())
                                 : each.remove(who, target.path());
  };
  co_return co_await change_all(caller, Action::kRemove, target, change);
}

io::Task<Result<>> FileService::remove_where_possible(const Caller& caller,
                                                      const RequestTarget& target) {
  if (Result<> allowed = check_change(caller, Action::kRemove, target); !allowed) co_return allowed;
  const auto holders = co_await names_.find_to_change(io_.loop, target.path());
  if (!holders) co_return fail(holders.error());
  const Change change = [&](const Backend& each) {
    Result<> removed = each.remove(caller.identity.get(), target.path());
    return removed || removed.error().code == std::errc::directory_not_empty ? Result<>() : removed;
  };
  co_return co_await change_each(io_.loop, *holders, change);
}

io::Task<Result<>> FileService::remove_directory(const Caller& caller,
                                                 const RequestTarget& target) {
  const Change change = [&](const Backend& each) {
    Result<> removed = each.remove_directory(caller.identity.get(), target.path());
    return is_missing(removed) && names_.first_directory() != nullptr ? Result<>() : removed;
  };
  co_return co_await change_all(caller, Action::kRemoveDirectory, target, change);
}

io::Task<Result<>> FileService::change_mode(const Caller& caller, const RequestTarget& target,
                                            mode_t mode) {
  const Change change = [&](const Backend& each) { return each.change_mode(target.path(), mode); };
  co_return co_await change_all(caller, Action::kChangeMode, target, change);
}

}  // namespace nrs::server
