// A flat store of files in memory.
#pragma once

#include <cstring>
#include <map>

#include <nrs/server/storage.hpp>

class MemoryStore final : public nrs::server::Storage {
 public:
  explicit MemoryStore(std::map<std::string, std::string> files) : files_(std::move(files)) {}

  nrs::Result<Stat> stat(const std::string& path) override {
    if (path == "/") return Stat{.is_directory = true};
    return open(path).map([](const auto& file) { return file->stat(); });
  }

  nrs::Result<std::vector<Entry>> list(const std::string& path) override {
    if (path != "/") return missing(path);
    std::vector<Entry> entries;
    entries.reserve(files_.size());
    for (const auto& [name, bytes] : files_) entries.push_back({name, {.size = bytes.size()}});
    return entries;
  }

  nrs::Result<std::unique_ptr<File>> open(const std::string& path) override {
    const auto found = files_.find(path.substr(1));
    if (found == files_.end()) return missing(path);
    return std::make_unique<Bytes>(found->second);
  }

 private:
  class Bytes final : public File {
   public:
    explicit Bytes(std::string_view bytes) : bytes_(bytes) {}
    [[nodiscard]] Stat stat() const override { return {.size = bytes_.size()}; }
    void read(std::uint64_t offset, std::span<std::byte> into,
              std::function<void(nrs::Result<>)> done) override {
      std::memcpy(into.data(), bytes_.data() + offset, into.size());
      done({});
    }

   private:
    std::string_view bytes_;
  };

  static tl::unexpected<nrs::Error> missing(const std::string& path) {
    return tl::unexpected(
        nrs::Error{std::errc::no_such_file_or_directory, path + ": not in memory"});
  }

  std::map<std::string, std::string> files_;
};
