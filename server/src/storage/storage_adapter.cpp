#include "server/src/storage/storage_adapter.hpp"

#include <algorithm>

#include "io/src/fail.hpp"
#include "server/src/base/log.hpp"
#include "server/src/base/request_target.hpp"

namespace nrs::server {
namespace {

FileStat stat_from(const Storage::Stat& stat, const std::string& path) {
  return {.id = std::hash<std::string>()(path) >> 1U,
          .size = stat.size,
          .kind = stat.is_directory ? FileStat::Kind::kDirectory : FileStat::Kind::kFile,
          .is_readable = true,
          .is_executable = stat.is_directory,
          .modified = stat.modified.time_since_epoch().count()};
}

Requester requester_of(const Identity* who) {
  return who != nullptr ? Requester{who->address, who->login_name, who->principal} : Requester();
}

/// A file of a store, which can be either read or written.
class StoreSource : public io::File::Source {
 public:
  explicit StoreSource(FileStat stat) : about(std::move(stat)) {}

  [[nodiscard]] std::string origin() const override { return ""; }
  void read(std::uint64_t /*offset*/, std::span<char> /*into*/,
            std::function<void(int)> done) override {
    done(-EBADF);
  }
  void write(std::uint64_t /*offset*/, std::string_view /*bytes*/,
             std::function<void(int)> done) override {
    done(-EBADF);
  }

  const FileStat about;
};

class NewStoredFile final : public StoreSource {
 public:
  NewStoredFile(std::unique_ptr<UserStorage::NewFile> its_file, std::string path,
                io::BlockingPool& writers)
      : StoreSource(stat_from({}, path)),
        file(std::move(its_file)),
        path_(std::move(path)),
        writers_(writers) {}

  void write(std::uint64_t offset, std::string_view bytes, std::function<void(int)> done) override {
    writers_.submit([this, offset, bytes, done = std::move(done)] {
      const Result<> written =
          without_exceptions([&] { return file->write(offset, std::as_bytes(std::span(bytes))); });
      if (!written) log(Level::kError, "{}: {}", path_, written.error().message);
      const int error = written ? 0 : static_cast<int>(written.error().code);
      done(written || error != 0 ? -error : -EIO);
    });
  }

  const std::unique_ptr<UserStorage::NewFile> file;

 private:
  std::string path_;
  io::BlockingPool& writers_;
};

class StoreUpload final : public WritableFile {
 public:
  explicit StoreUpload(UserStorage::NewFile& file) : file_(file) { is_unnamed = true; }

  Result<> sync() override {
    return without_exceptions([&] { return file_.sync(); });
  }
  Result<> commit() override {
    return without_exceptions([&] { return file_.commit(); });
  }
  Result<> truncate(std::int64_t /*size*/) override {
    return fail(std::errc::not_supported, "a file of a store cannot be truncated");
  }

 private:
  UserStorage::NewFile& file_;
};

class StoredFile final : public StoreSource, public std::enable_shared_from_this<StoredFile> {
 public:
  StoredFile(std::unique_ptr<Storage::File> file, std::string path, std::string origin,
             io::BlockingPool& readers)
      : StoreSource(stat_from(file->stat(), path)),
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

Result<Backend::Opened> StorageAdapter::create(const Identity* who, const std::string& path,
                                               const OpenMode& mode) const {
  if (!mode.creates) {
    return fail(std::errc::not_supported, "a file of a store can only be replaced whole");
  }
  auto made = without_exceptions(
      [&] { return for_users_->create(requester_of(who), path, mode.replaces); });
  if (!made) return fail(made.error());
  if (!*made) return fail_errno(path, EIO);
  const auto source = std::make_shared<NewStoredFile>(std::move(*made), path, data_threads_);
  return Opened{io::File::of_source(source, 0, source->about.id),
                std::make_unique<StoreUpload>(*source->file)};
}

Result<Backend::Opened> StorageAdapter::open(const Identity* who, const std::string& path,
                                             const OpenMode& mode) const {
  if (mode.modifies) return create(who, path, mode);
  return without_exceptions([&]() -> Result<Opened> {
    auto file = for_users_ != nullptr ? for_users_->open_for(requester_of(who), path)
                                      : storage_->open(path);
    if (!file) return fail(file.error());
    if (!*file) return fail_errno(path, ENOENT);
    const std::string origin = origin_of_ ? origin_of_(**file) : "";
    const auto source = std::make_shared<StoredFile>(std::move(*file), path, origin, data_threads_);
    if (source->about.is_directory()) return fail_errno(path, EISDIR);
    return Opened{io::File::of_source(source, source->about.size, source->about.id)};
  });
}

Result<FileStat> StorageAdapter::stat(const Identity* who, const std::string& path) const {
  const auto found = without_exceptions([&] {
    return for_users_ != nullptr ? for_users_->stat_for(requester_of(who), path)
                                 : storage_->stat(path);
  });
  return found.map([&](const Storage::Stat& stat) { return stat_from(stat, path); });
}

Result<FileStat> StorageAdapter::stat(const io::File& file) const {
  return static_cast<const StoreSource*>(file.source())->about;
}

Result<Backend::Cursor> StorageAdapter::list(const Identity* who, const std::string& path,
                                             bool /*with_stats*/) const {
  auto entries = without_exceptions([&] {
    return for_users_ != nullptr ? for_users_->list_for(requester_of(who), path)
                                 : storage_->list(path);
  });
  if (!entries) return fail(entries.error());
  return
      [all = std::move(*entries), next = std::size_t{0}, path]() mutable -> std::optional<Entry> {
        if (next == all.size()) return std::nullopt;
        const Storage::Entry& entry = all[next++];
        return Entry{entry.name, stat_from(entry.stat, path_in(path, entry.name))};
      };
}

Result<> StorageAdapter::make_directory(const Identity* who, const std::string& path,
                                        mode_t /*mode*/, bool /*with_parents*/) const {
  return without_exceptions([&] { return for_users_->make_directory(requester_of(who), path); });
}

Result<> StorageAdapter::rename(const Identity* who, const std::string& from, const std::string& to,
                                bool may_replace) const {
  if (const Result<FileStat> source = stat(who, from); !source) return fail(source.error());
  return without_exceptions(
      [&] { return for_users_->rename(requester_of(who), from, to, may_replace); });
}

Result<> StorageAdapter::remove(const Identity* who, const std::string& path) const {
  return without_exceptions([&] { return for_users_->remove(requester_of(who), path); });
}

Result<> StorageAdapter::remove_directory(const Identity* who, const std::string& path) const {
  const Result<FileStat> found = stat(who, path);
  if (!found) return fail(found.error());
  return found->is_directory() ? remove(who, path) : fail_errno(path, ENOTDIR);
}

Result<> StorageAdapter::change_mode(const std::string& /*path*/, mode_t /*mode*/) const {
  return fail(std::errc::not_supported, "the files of a store have no mode");
}

}  // namespace nrs::server
