#include "server/src/storage/name_space.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "io/src/fail.hpp"
#include "server/src/base/request_target.hpp"
#include "server/src/storage/storage_adapter.hpp"

namespace nrs::server {
namespace {

using Volumes = std::vector<std::unique_ptr<Volume>>;

// One with less than this part of the most free space gets no new files.
constexpr std::uint64_t kLeastShareOfRoom = 8;

template <class Value>
struct GatheredAnswers {
  GatheredAnswers(io::Loop& loop, std::size_t count) : changed(loop), answers(count) {}

  io::AsyncCondition changed;
  std::vector<std::optional<Value>> answers;
};

// A volume that is behind already is waited for that much less. One alone is waited for for ever.
template <class Value>
io::Task<std::vector<std::optional<Value>>> ask_all(io::Loop& loop, const Volumes& volumes,
                                                    std::function<Value(const Export&)> question,
                                                    bool (*is_found)(const Value&),
                                                    NameSpace::Timeouts timeouts) {
  const auto poll = std::make_shared<GatheredAnswers<Value>>(loop, volumes.size());
  std::vector<std::optional<Time>> since(volumes.size());
  for (std::size_t i = 0; i < volumes.size(); ++i) {
    const Time owing_since = io::Clock::now() - volumes[i]->lag();
    const bool is_asked =
        volumes[i]->probe([&loop, poll, i, question, directory = volumes[i]->directory()] {
          loop.post([poll, i, answer = question(*directory)] {
            poll->answers[i] = answer;
            poll->changed.notify();
          });
        });
    if (is_asked) since[i] = owing_since;
  }
  io::Timer limit([&] { poll->changed.notify(); });
  for (;;) {
    const bool has_found = std::ranges::any_of(
        poll->answers, [&](const auto& answer) { return answer && is_found(*answer); });
    Time until = Time::min();
    for (std::size_t i = 0; i < volumes.size(); ++i) {
      if (since[i] && !poll->answers[i]) {
        until = std::max(until, *since[i] + (has_found ? timeouts.once_found : timeouts.otherwise));
      }
    }
    if (volumes.size() > 1 ? io::Clock::now() >= until : until == Time::min()) {
      co_return poll->answers;
    }
    if (volumes.size() > 1) loop.arm(limit, until);
    co_await poll->changed.wait();
  }
}

// The others mean that the volume itself is at fault.
bool is_about_the_path(std::errc code) {
  return code == std::errc::permission_denied || code == std::errc::not_a_directory ||
         code == std::errc::too_many_symbolic_link_levels || code == std::errc::filename_too_long;
}

Failure not_found(const NameSpace::Search& result, const std::string& path) {
  return result.failure ? fail_in(path, *result.failure) : fail_errno(path, ENOENT);
}

// By lot, in proportion to the free space. The lot follows from the path, so that two clients who
// make the same file at once meet on one volume.
double claim_to(const std::string& path, const Volume& volume, std::uint64_t free) {
  const auto lot = static_cast<double>(std::hash<std::string>()(volume.name + path) >> 11U);
  return static_cast<double>(free) / -std::log((lot + 0.5) / 0x1p53);
}

}  // namespace

Result<NameSpace> NameSpace::create(const Options& options) {
  std::vector<std::string> paths = options.more_directories;
  if (!options.directory.empty() || !options.storage) {
    paths.insert(paths.begin(), options.directory);
  }
  if (paths.size() > kMaxDirectories) {
    return fail(std::errc::invalid_argument, "there can be {} directories at most",
                kMaxDirectories);
  }
  const bool takes_writes = dynamic_cast<UserStorage*>(options.storage.get()) != nullptr;
  if (paths.empty() && ((options.writable && !takes_writes) || !options.stage.command.empty() ||
                        options.copies.space > 0)) {
    return fail(std::errc::invalid_argument, "writes, staging and copies need a directory");
  }
  NameSpace names;
  std::set<std::uint64_t> roots;
  for (const std::string& path : paths) {
    auto served = Export::create(path, options);
    if (!served) return fail(served.error());
    if (!roots.insert((*served)->stat(nullptr, "/").value_or(FileStat()).id).second) {
      return fail(std::errc::invalid_argument, "{} is given twice", path);
    }
    names.directories_.push_back(std::make_unique<Volume>(fmt::format("directory {}", roots.size()),
                                                          std::move(*served), kBlockingThreads));
  }
  if (options.storage) {
    names.store_ = std::make_unique<Volume>("the store", std::make_unique<StorageAdapter>(options),
                                            kStoreThreads);
  }
  return names;
}

void NameSpace::follow_symlinks(bool follows) const {
  for (const auto& volume : directories_) volume->directory()->follow_symlinks(follows);
}

io::Task<NameSpace::Search> NameSpace::search(io::Loop& loop, std::string path,
                                              Timeouts timeouts) const {
  using Answer = Result<FileStat>;
  const std::function<Answer(const Export&)> question = [path](const Export& each) {
    return each.stat(nullptr, path);
  };
  const auto answers = co_await ask_all<Answer>(
      loop, directories_, question, [](const Answer& each) { return each.has_value(); }, timeouts);
  Search result;
  for (std::size_t i = 0; i < answers.size(); ++i) {
    Volume& volume = *directories_[i];
    const std::optional<Answer>& answer = answers[i];
    if (!answer) {
      result.failure = {std::errc::io_error,
                        fmt::format("the server's {} does not answer", volume.name)};
    } else if (*answer || is_about_the_path(answer->error().code)) {
      result.holders.push_back({&volume, *answer});
    } else if (answer->error().code != std::errc::no_such_file_or_directory) {
      result.failed.push_back(&volume);
      result.failure = {std::errc::io_error,
                        fmt::format("the server's {} has failed: {}", volume.name,
                                    std::make_error_code(answer->error().code).message())};
    }
  }
  std::ranges::stable_sort(result.holders, std::greater(), [](const Holder& each) {
    return each.stat ? each.stat->modified : INT64_MIN;
  });
  co_return result;
}

io::Task<Result<FileStat>> NameSpace::stat(io::Loop& loop, std::string path,
                                           const Identity* client) const {
  const Search found = co_await search(loop, path, kToRead);
  if (!found.holders.empty()) co_return found.holders.front().stat;
  if (!store_ || found.failure) co_return not_found(found, path);
  co_return co_await store_->run(loop, [&] { return store_->backend().stat(client, path); });
}

io::Task<Result<Volume*>> NameSpace::find(io::Loop& loop, std::string path) const {
  if (Volume* only = only_volume()) co_return only;
  const Search found = co_await search(loop, path, kToRead);
  if (!found.holders.empty()) co_return found.holders.front().volume;
  if (!store_ || found.failure) co_return not_found(found, path);
  co_return store_.get();
}

io::Task<Result<std::vector<Volume*>>> NameSpace::find_to_change(io::Loop& loop, std::string path,
                                                                 bool needs_all) const {
  std::vector<Volume*> volumes;
  if (Volume* only = only_volume()) {
    volumes.push_back(only);
  } else {
    const Timeouts timeouts = needs_all ? kForAll : kToChange;
    const Search found = co_await search(loop, path, timeouts);
    if (found.failure && (needs_all || found.holders.empty())) co_return not_found(found, path);
    for (const Holder& each : found.holders) volumes.push_back(each.volume);
  }
  if (!volumes.empty()) co_return volumes;
  const bool is_stored = co_await is_in_store(loop, path);
  if (is_stored) co_return fail_errno(path, EROFS);
  volumes.push_back(first_directory());
  co_return volumes;
}

io::Task<Result<std::vector<Volume*>>> NameSpace::find_to_move(io::Loop& loop,
                                                               std::string path) const {
  Result<std::vector<Volume*>> holders = co_await find_to_change(loop, path);
  if (!holders || !store_ || holders->front() == store_.get()) co_return holders;
  // A store can be slow to say that it lacks a path.
  const Result<FileStat> local = co_await stat(loop, path);
  if (!local || !local->is_directory()) co_return holders;
  const Result<FileStat> stored =
      co_await store_->run(loop, [&] { return store_->backend().stat(nullptr, path); });
  if (stored && stored->is_directory()) co_return fail_errno(path, EROFS);
  co_return holders;
}

io::Task<bool> NameSpace::is_in_store(io::Loop& loop, std::string path) const {
  if (!store_) co_return false;
  co_return co_await store_->run(loop,
                                 [&] { return store_->backend().stat(nullptr, path).has_value(); });
}

bool NameSpace::is_in_a_directory(const std::string& path) const {
  return std::ranges::any_of(directories_, [&](const auto& volume) {
    return volume->directory()->inspect(path).has_value();
  });
}

io::Task<Result<std::vector<Volume*>>> NameSpace::find_to_list(io::Loop& loop,
                                                               std::string path) const {
  std::vector<Volume*> volumes;
  if (Volume* only = only_volume()) {
    volumes.push_back(only);
    co_return volumes;
  }
  const Search found = co_await search(loop, path, kForAll);
  if (found.failure || (found.holders.empty() && !store_)) co_return not_found(found, path);
  for (const Holder& each : found.holders) volumes.push_back(each.volume);
  if (store_) volumes.push_back(store_.get());
  co_return volumes;
}

io::Task<std::vector<std::optional<Export::Space>>> NameSpace::spaces(io::Loop& loop,
                                                                      std::string path) const {
  const std::function<Export::Space(const Export&)> question = [path](const Export& each) {
    return each.space(path);
  };
  co_return co_await ask_all<Export::Space>(
      loop, directories_, question, [](const Export::Space&) { return true; }, kToCreate);
}

io::Task<Result<NameSpace::Placement>> NameSpace::place(io::Loop& loop, std::string path,
                                                        std::uint64_t size) const {
  if (Volume* only = only_volume()) co_return Placement{only};
  const Search found = co_await search(loop, path, kToCreate);
  if (!found.holders.empty()) co_return Placement{found.holders.front().volume};

  const Search above = co_await search(loop, parent_of(path), kToCreate);
  auto free = co_await spaces(loop, "/");
  for (std::size_t i = 0; i < free.size(); ++i) {
    if (std::ranges::count(found.failed, directories_[i].get()) > 0) free[i].reset();
  }
  const auto room_of = [&](const auto& space) {
    return space && space->is_writable ? space->free : 0;
  };
  const std::uint64_t most = room_of(std::ranges::max(free, {}, room_of));
  if (most == 0 || most < size) {
    co_return fail(std::errc::no_space_on_device, "{}: no directory has room for it", path);
  }
  Placement best{nullptr, !above.holders.empty()};
  if (!best.has_parent) best.has_parent = co_await is_in_store(loop, parent_of(path));
  best.is_in_store = co_await is_in_store(loop, path);
  double best_claim = 0;
  for (std::size_t i = 0; i < free.size(); ++i) {
    if (room_of(free[i]) < std::max(size, most / kLeastShareOfRoom)) continue;
    const double claim = claim_to(path, *directories_[i], room_of(free[i]));
    if (claim > best_claim) best.volume = directories_[i].get();
    best_claim = std::max(best_claim, claim);
  }
  co_return best;
}

io::Task<SpaceUsage> NameSpace::space(io::Loop& loop, std::string path) const {
  SpaceUsage room;
  std::set<dev_t> counted;
  const auto all = co_await spaces(loop, path);
  for (const std::optional<Export::Space>& each : all) {
    if (!each || !counted.insert(each->device).second) continue;
    room.total += each->total;
    room.free += each->free;
    room.most_free = std::max(room.most_free, each->free);
  }
  co_return room;
}

}  // namespace nrs::server
