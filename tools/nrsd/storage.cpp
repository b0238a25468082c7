#include "tools/nrsd/storage.hpp"

#include <dlfcn.h>

#include <algorithm>

#include <nrs/client/client.hpp>

#include "client/src/connection/url.hpp"
#include "io/src/text.hpp"

namespace nrs::tools {
namespace {

using server::Storage;

Storage::Stat to_storage_stat(const client::Stat& stat) {
  return {stat.kind == client::Stat::Kind::kDirectory, stat.size, stat.modified};
}

class RemoteStorageFile final : public Storage::File {
 public:
  explicit RemoteStorageFile(client::File file) : file_(std::move(file)) {}

  // The newest of its replicas, so that the answer does not depend on their order.
  [[nodiscard]] Storage::Stat stat() const override {
    Storage::Stat stat{.size = file_.size()};
    for (const client::SourceReport& source : file_.sources()) {
      stat.modified = std::max(stat.modified, source.modified);
    }
    return stat;
  }

  void read(std::uint64_t offset, std::span<std::byte> into,
            std::function<void(Result<>)> done) override {
    file_.read_vector({{offset, into}}, std::move(done));
  }

  /// The server that the open has ended at.
  [[nodiscard]] std::string origin() const {
    const std::vector<client::SourceReport> sources = file_.sources();
    const auto first = std::ranges::find(sources, true, &client::SourceReport::has_file);
    return first != sources.end() ? first->address : "";
  }

 private:
  client::File file_;
};

Result<std::unique_ptr<Storage::File>> open_remote_file(const client::Client& client,
                                                        const std::string& url) {
  auto file = client.open(url);
  if (!file) return fail(file.error());
  return std::make_unique<RemoteStorageFile>(std::move(*file));
}

/// What lies beneath one URL. A client chooses only the rest of the path.
class ProxyStorage final : public Storage {
 public:
  ProxyStorage(client::Client client, std::string origin)
      : client_(std::move(client)), origin_(std::move(origin)) {}

  Result<Stat> stat(const std::string& path) override {
    return url_of(path)
        .and_then([&](const std::string& url) { return client_.stat(url); })
        .map(to_storage_stat);
  }

  Result<std::vector<Entry>> list(const std::string& path) override {
    const auto listed =
        url_of(path).and_then([&](const std::string& url) { return client_.list(url); });
    if (!listed) return fail(listed.error());
    std::vector<Entry> entries;
    for (const client::Entry& each : *listed) {
      entries.push_back({each.name, to_storage_stat(each.stat.value_or(client::Stat()))});
    }
    return entries;
  }

  Result<std::unique_ptr<File>> open(const std::string& path) override {
    return url_of(path).and_then(
        [&](const std::string& url) { return open_remote_file(client_, url); });
  }

 private:
  // A name from HTTP may hold what xroot would take for the start of a query, and no path may
  // turn the URL into a list.
  [[nodiscard]] Result<std::string> url_of(const std::string& path) const {
    if (path.find('?') != std::string::npos || client::is_url(path)) {
      return fail_errno(path, ENOENT);
    }
    return client::url_below(origin_, path.substr(1));
  }

  client::Client client_;
  std::string origin_;
};

// It stays loaded: the server's threads may be in it until the process ends.
Result<std::shared_ptr<Storage>> load_library(const std::string& path,
                                              const std::string& argument) {
  void* library = dlopen(path.c_str(), RTLD_NOW);
  void* entry = library != nullptr ? dlsym(library, "nrs_make_storage_1") : nullptr;
  // NOLINTNEXTLINE(concurrency-mt-unsafe): glibc keeps this for each thread
  if (entry == nullptr) return fail(std::errc::invalid_argument, "{}", dlerror());
  return without_exceptions([&] {
    Result<std::shared_ptr<Storage>> storage;
    reinterpret_cast<decltype(&nrs_make_storage_1)>(entry)(argument, storage);
    return storage && !*storage ? fail(std::errc::invalid_argument, "{} has made no storage", path)
                                : storage;
  });
}

}  // namespace

Result<> load_storage(ServeConfig& config) {
  if (!config.origin.empty() && !config.storage_library.empty()) {
    return fail(std::errc::invalid_argument, "there can be an origin or a storage, but not both");
  }
  if (!config.storage_library.empty()) {
    auto storage = load_library(config.storage_library, config.storage_argument);
    if (!storage) return fail_in("storage", storage.error());
    config.storage = std::move(*storage);
  }
  if (!config.origin.empty()) {
    auto client = client::Client::create();
    if (!client) return fail(client.error());
    config.storage = std::make_shared<ProxyStorage>(std::move(*client), config.origin);
    config.origin_of = [](const Storage::File& file) {
      return static_cast<const RemoteStorageFile&>(file).origin();
    };
  }
  if (config.copies.space > 0) {
    // One source, since they are overloaded; and a deadline, since a shutdown waits for it.
    auto client = client::Client::create({.deadline = std::chrono::minutes(1), .sources = 1});
    if (!client) return fail(client.error());
    config.copies.open = [shared = std::make_shared<client::Client>(std::move(*client))](
                             const std::string& url) { return open_remote_file(*shared, url); };
  }
  return {};
}

}  // namespace nrs::tools
