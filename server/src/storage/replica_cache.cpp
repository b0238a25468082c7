#include "server/src/storage/replica_cache.hpp"

#include <fcntl.h>

#include <future>
#include <thread>

#include "io/src/fail.hpp"
#include "server/src/base/log.hpp"
#include "server/src/base/pool_keys.hpp"

namespace nrs::server {
namespace {

constexpr std::size_t kCopyBlock = 8 << 20;

// Even an empty file takes an inode, and an entry here.
std::uint64_t charge_for(const Storage::Stat& stat) {
  return std::max<std::uint64_t>(stat.size, 4096);
}

bool is_same(const Storage::Stat& a, const Storage::Stat& b) {
  return a.size == b.size && a.modified == b.modified;
}

Result<> read_and_wait(Storage::File& file, std::uint64_t offset, std::span<std::byte> into) {
  const auto promise = std::make_shared<std::promise<Result<>>>();
  file.read(offset, into, [promise](Result<> result) { promise->set_value(std::move(result)); });
  return promise->get_future().get();
}

}  // namespace

Result<std::string> ReplicaCache::find(const std::string& path, const io::Endpoint& redirector,
                                       const DeviceCharge& charge) {
  const std::optional<Result<>> outcome = fetcher_.outcome(path);
  if (!outcome) {
    const std::string url =
        fmt::format("root://{}/{}?{}=1", redirector.to_string(), path, kMakeReplicaKey);
    fetcher_.start(path, [=, this](const std::stop_token& stop) {
      return bring_up_to_date(path, url, charge, stop);
    });
  } else if (!*outcome) {
    return fail(outcome->error());
  }
  const std::lock_guard lock(mutex_);
  const auto found = by_path_.find(path);
  if (!outcome || found == by_path_.end() || !found->second->is_whole) {
    return fail(still_being_fetched(path));
  }
  by_use_.splice(by_use_.begin(), by_use_, found->second);
  return folder_.path(found->second->name);
}

Result<> ReplicaCache::bring_up_to_date(const std::string& path, const std::string& url,
                                        const DeviceCharge& charge, const std::stop_token& stop) {
  auto original = options_.open(url);
  // Times come in whole seconds, so a further change within this one would never be noticed.
  constexpr std::chrono::seconds kSettleTime{2};
  if (original && std::chrono::system_clock::now() < (*original)->stat().modified + kSettleTime) {
    std::this_thread::sleep_for(kSettleTime);
    original = options_.open(url);
  }
  if (!original) return fail(original.error());
  std::vector<std::string> dropped;
  const auto room = make_room(path, (*original)->stat(), dropped);
  for (const std::string& name : dropped) unlink(folder_.system_path(name).c_str());
  if (!room) return fail(room.error());
  if (!*room) return {};

  const auto copy = **room;
  Result<> done = download(**original, *copy, charge, stop);
  if (const auto after = done ? options_.open(url) : fail(done.error()); !after) {
    done = fail(after.error());
  } else if (!is_same((*after)->stat(), copy->original)) {
    done = fail(std::errc::io_error, "it has changed while it was copied");
  }
  if (done) log(Level::kInfo, "has copied {}, whose servers are overloaded", path);
  if (!done) unlink(folder_.system_path(copy->name).c_str());
  const std::lock_guard lock(mutex_);
  copy->is_whole = true;
  if (!done) drop(copy);
  return done;
}

Result<std::optional<ReplicaCache::Position>> ReplicaCache::make_room(
    const std::string& path, const Storage::Stat& original, std::vector<std::string>& dropped) {
  const std::lock_guard lock(mutex_);
  if (const auto old = by_path_.find(path); old != by_path_.end()) {
    const Storage::Stat& then = old->second->original;
    if (is_same(then, original)) return std::nullopt;
    dropped.push_back(drop(old->second));
  }
  const std::uint64_t charge = charge_for(original);
  const auto is_full = [&] {
    return used_ + charge > options_.space || by_use_.size() >= kMaxReplicas;
  };
  for (auto next = by_use_.end();
       charge <= options_.space && is_full() && next != by_use_.begin();) {
    const auto oldest = std::prev(next);
    if (oldest->is_whole) {
      dropped.push_back(drop(oldest));
    } else {
      next = oldest;
    }
  }
  // To a stock client this is a reason to ask the redirector again.
  if (charge > options_.space || is_full()) {
    return fail(std::errc::io_error, "there is no room for a copy");
  }
  used_ += charge;
  by_use_.push_front({path, std::to_string(++made_), original});
  return by_path_[path] = by_use_.begin();
}

std::string ReplicaCache::drop(Position copy) {
  std::string name = std::move(copy->name);
  used_ -= charge_for(copy->original);
  by_path_.erase(copy->path);
  by_use_.erase(copy);
  return name;
}

Result<> ReplicaCache::download(Storage::File& original, const Replica& copy,
                                const DeviceCharge& charge, const std::stop_token& stop) const {
  const io::UniqueFd fd(
      open(folder_.system_path(copy.name).c_str(), O_CREAT | O_EXCL | O_WRONLY | O_CLOEXEC, 0644));
  if (!fd) {
    return fail(std::errc::io_error, "{}", fail_errno("cannot store a copy").value().message);
  }
  BlockingWriteBack write_back(fd.get(), charge, stop);
  std::vector<std::byte> block(std::min<std::uint64_t>(kCopyBlock, copy.original.size));
  for (std::uint64_t offset = 0; offset < copy.original.size; offset += block.size()) {
    if (stop.stop_requested()) return fail(std::errc::operation_canceled, "the server is stopping");
    block.resize(std::min<std::uint64_t>(block.size(), copy.original.size - offset));
    if (Result<> read = read_and_wait(original, offset, block); !read) return read;
    errno = ENOSPC;  // the cause of a short write
    if (write(fd.get(), block.data(), block.size()) != std::ssize(block)) {
      return fail(std::errc::io_error, "{}", fail_errno("cannot store a copy").value().message);
    }
    if (!write_back.is_behind(offset + block.size())) continue;
    if (Result<> written = write_back.catch_up(offset + block.size()); !written) return written;
  }
  if (Result<> synced = write_back.sync(copy.original.size); !synced) return synced;
  if (!io::check_close(fd.get(), "")) {
    return fail(std::errc::io_error, "{}", fail_errno("cannot store a copy").value().message);
  }
  const timespec modified{copy.original.modified.time_since_epoch().count(), 0};
  futimens(fd.get(), std::array{modified, modified}.data());
  return {};
}

}  // namespace nrs::server
