#include "server/src/storage/store.hpp"

#include <algorithm>

#include "io/src/fail.hpp"
#include "server/src/log.hpp"
#include "server/src/target.hpp"

namespace nrs::server {
namespace {

xroot::Stat on_the_wire(const Storage::Stat& stat, const std::string& path) {
  return {.id = std::hash<std::string>()(path) >> 1U,
          .size = stat.size,
          .flags = xroot::Stat::kReadable |
                   (stat.is_directory ? xroot::Stat::kDirectory | xroot::Stat::kExecutable : 0),
          .modified = stat.modified.time_since_epoch().count()};
}

/// By itself, it stands for an upload.
class StoreSource : public io::File::Source {
 public:
  explicit StoreSource(xroot::Stat stat) : about(std::move(stat)) {}
  [[nodiscard]] std::string origin() const override { return ""; }
  void read(std::uint64_t /*offset*/, std::span<char> /*into*/,
            std::function<void(int)> done) override {
    done(-EBADF);
  }

  const xroot::Stat about;
};

class StoredFile final : public StoreSource, public std::enable_shared_from_this<StoredFile> {
 public:
  StoredFile(std::unique_ptr<Storage::File> file, std::string path, std::string origin,
             io::BlockingPool& readers)
      : StoreSource(on_the_wire(file->stat(), path)),
        file_(std::move(file)),
        path_(std::move(path)),
        origin_(std::move(origin)),
        readers_(readers) {}

  [[nodiscard]] std::string origin() const override { return origin_; }

  // The last `done` may lead to the close, so the file is kept until its read() has returned.
  void read(std::uint64_t offset, std::span<char> into, std::function<void(int)> done) override {
    into = into.first(std::min(into.size(), about.size - std::min(offset, about.size)));
    if (into.empty()) {
      done(0);
      return;
    }
    const auto finish = [this, size = static_cast<int>(into.size()), done](const Result<>& result) {
      if (!result) log(Level::kError, "{}: {}", path_, result.error().message);
      done(result ? size : -EIO);
    };
    readers_.submit([self = shared_from_this(), offset, into, finish] {
      const Result<> begun = without_exceptions([&] {
        self->file_->read(offset, std::as_writable_bytes(into), finish);
        return Result<>();
      });
      if (!begun) finish(begun);
    });
  }

 private:
  std::unique_ptr<Storage::File> file_;
  std::string path_;
  std::string origin_;
  io::BlockingPool& readers_;
};

}  // namespace

Requester requester_of(const Identity& client) {
  return {client.address, client.login_name, client.principal};
}

Result<io::File> Store::create(const Requester& who, const std::string& path, bool may_replace,
                               std::shared_ptr<UserStorage::NewFile>& upload) const {
  auto made = without_exceptions([&] { return for_users_->create(who, path, may_replace); });
  if (!made) return fail(made.error());
  if (!*made) return fail_errno(path, EIO);
  upload = std::move(*made);
  const auto source = std::make_shared<StoreSource>(on_the_wire({}, path));
  return io::File::of_source(source, 0, source->about.id);
}

Result<io::File> Store::open_for(const Requester& who, const std::string& path) const {
  return without_exceptions([&]() -> Result<io::File> {
    auto file = for_users_ != nullptr ? for_users_->open_for(who, path) : storage_->open(path);
    if (!file) return fail(file.error());
    if (!*file) return fail_errno(path, ENOENT);
    const std::string origin = origin_of_ ? origin_of_(**file) : "";
    const auto source = std::make_shared<StoredFile>(std::move(*file), path, origin, data_threads_);
    if ((source->about.flags & xroot::Stat::kDirectory) != 0) return fail_errno(path, EISDIR);
    return io::File::of_source(source, source->about.size, source->about.id);
  });
}

Result<xroot::Stat> Store::stat_for(const Requester& who, const std::string& path) const {
  return without_exceptions([&] {
           return for_users_ != nullptr ? for_users_->stat_for(who, path) : storage_->stat(path);
         })
      .map([&](const Storage::Stat& stat) { return on_the_wire(stat, path); });
}

Result<xroot::Stat> Store::stat(const io::File& file) const {
  return static_cast<const StoreSource*>(file.source())->about;
}

Result<Backend::Cursor> Store::list_for(const Requester& who, const std::string& path) const {
  auto entries = without_exceptions([&] {
    return for_users_ != nullptr ? for_users_->list_for(who, path) : storage_->list(path);
  });
  if (!entries) return fail(entries.error());
  return
      [all = std::move(*entries), next = std::size_t{0}, path]() mutable -> std::optional<Entry> {
        if (next == all.size()) return std::nullopt;
        const Storage::Entry& entry = all[next++];
        return Entry{entry.name, on_the_wire(entry.stat, path_in(path, entry.name))};
      };
}

}  // namespace nrs::server
