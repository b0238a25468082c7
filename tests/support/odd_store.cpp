// A shared object for nrsd: a store in memory, where some names misbehave.

#include <algorithm>
#include <chrono>
#include <mutex>
#include <stdexcept>
#include <thread>

#include "tests/embed/memory_store.hpp"

namespace {

using nrs::server::Storage;

class BrokenFile final : public Storage::File {
 public:
  explicit BrokenFile(bool throws) : throws_(throws) {}
  [[nodiscard]] Storage::Stat stat() const override { return {.size = 100}; }
  void read(std::uint64_t /*offset*/, std::span<std::byte> /*into*/,
            std::function<void(nrs::Result<>)> done) override {
    if (throws_) throw std::runtime_error("the tape has snapped");
    done(tl::unexpected(nrs::Error{std::errc::io_error, "the tape is worn"}));
  }

 private:
  bool throws_;
};

/// A megabyte of zeros. Each read takes 20 ms, and one is made at a time.
class SlowFile final : public Storage::File {
 public:
  [[nodiscard]] Storage::Stat stat() const override { return {.size = 1 << 20}; }
  void read(std::uint64_t /*offset*/, std::span<std::byte> into,
            std::function<void(nrs::Result<>)> done) override {
    static std::mutex device;
    {
      const std::lock_guard lock(device);
      std::this_thread::sleep_for(std::chrono::milliseconds(20));
    }
    std::ranges::fill(into, std::byte{0});
    done({});
  }
};

class OddStore final : public Storage {
 public:
  explicit OddStore(const std::string& greeting)
      : sound_({{"greeting", greeting},
                {"line\nbreak", ""},
                {"large", std::string(5 << 20, 'x') + "end"}}) {}

  nrs::Result<Stat> stat(const std::string& path) override { return sound_.stat(path); }
  nrs::Result<std::vector<Entry>> list(const std::string& path) override {
    return sound_.list(path);
  }
  nrs::Result<std::unique_ptr<File>> open(const std::string& path) override {
    if (path == "/slow") return std::make_unique<SlowFile>();
    if (path == "/locked") throw std::runtime_error("the door is locked");
    if (path == "/worn" || path == "/snapped") {
      return std::make_unique<BrokenFile>(path == "/snapped");
    }
    return sound_.open(path);
  }

 private:
  MemoryStore sound_;
};

/// Each login name has files of its own. No file can have more than 8 MiB.
class HomeStore final : public nrs::server::UserStorage {
  using Requester = nrs::server::Requester;

  class Upload final : public NewFile {
   public:
    explicit Upload(std::function<void(const std::string&)> keep) : keep_(std::move(keep)) {}

    nrs::Result<> write(std::uint64_t offset, std::span<const std::byte> bytes) override {
      if (offset + bytes.size() > (8 << 20)) return refusal(std::errc::no_space_on_device);
      const std::lock_guard lock(mutex_);
      data_.resize(std::max(data_.size(), offset + bytes.size()));
      std::ranges::copy(bytes, std::as_writable_bytes(std::span(data_)).subspan(offset).begin());
      return {};
    }

    nrs::Result<> commit() override {
      keep_(data_);
      return {};
    }

   private:
    std::function<void(const std::string&)> keep_;
    std::mutex mutex_;
    std::string data_;
  };

  class Snapshot final : public File {
   public:
    explicit Snapshot(std::string data) : data_(std::move(data)) {}
    [[nodiscard]] Stat stat() const override { return {.size = data_.size()}; }
    void read(std::uint64_t offset, std::span<std::byte> into,
              std::function<void(nrs::Result<>)> done) override {
      std::ranges::copy(std::as_bytes(std::span(data_)).subspan(offset, into.size()), into.begin());
      done({});
    }

   private:
    std::string data_;
  };

 public:
  nrs::Result<Stat> stat_for(const Requester& who, const std::string& path) override {
    return open_for(who, path).map([](const auto& file) { return file->stat(); });
  }

  nrs::Result<std::vector<Entry>> list_for(const Requester& who,
                                           const std::string& /*path*/) override {
    const std::lock_guard lock(mutex_);
    std::vector<Entry> entries;
    for (const auto& [name, data] : homes_[who.login_name]) entries.push_back({name.substr(1)});
    return entries;
  }

  nrs::Result<std::unique_ptr<File>> open_for(const Requester& who,
                                              const std::string& path) override {
    const std::lock_guard lock(mutex_);
    if (!homes_[who.login_name].contains(path)) {
      return refusal(std::errc::no_such_file_or_directory);
    }
    return std::make_unique<Snapshot>(homes_[who.login_name][path]);
  }

  nrs::Result<std::unique_ptr<NewFile>> create(const Requester& who, const std::string& path,
                                               bool may_replace) override {
    if (!may_replace && stat_for(who, path)) return refusal(std::errc::file_exists);
    return std::make_unique<Upload>([this, who, path](const std::string& data) {
      const std::lock_guard lock(mutex_);
      homes_[who.login_name][path] = data;
    });
  }

  nrs::Result<> rename(const Requester& who, const std::string& from, const std::string& to,
                       bool /*may_replace*/) override {
    const std::lock_guard lock(mutex_);
    homes_[who.login_name][to] = homes_[who.login_name].extract(from).mapped();
    return {};
  }

  nrs::Result<> remove(const Requester& who, const std::string& path) override {
    const std::lock_guard lock(mutex_);
    if (homes_[who.login_name].erase(path) > 0) return {};
    return refusal(std::errc::no_such_file_or_directory);
  }

 private:
  static tl::unexpected<nrs::Error> refusal(std::errc code) {
    return tl::unexpected(nrs::Error{code, std::make_error_code(code).message()});
  }

  std::mutex mutex_;
  std::map<std::string, std::map<std::string, std::string>> homes_;
};

}  // namespace

void nrs_make_storage_1(const std::string& argument,
                        nrs::Result<std::shared_ptr<Storage>>& storage) {
  if (argument.empty()) {
    storage = tl::unexpected(nrs::Error{std::errc::invalid_argument, "it needs a greeting"});
  } else if (argument == "homes") {
    storage = std::make_shared<HomeStore>();
  } else {
    storage = std::make_shared<OddStore>(argument);
  }
}
