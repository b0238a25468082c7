// A shared object for nrsd: a store in memory, where some names misbehave.

#include <stdexcept>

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
    if (path == "/locked") throw std::runtime_error("the door is locked");
    if (path == "/worn" || path == "/snapped") {
      return std::make_unique<BrokenFile>(path == "/snapped");
    }
    return sound_.open(path);
  }

 private:
  MemoryStore sound_;
};

}  // namespace

void nrs_make_storage_1(const std::string& argument,
                        nrs::Result<std::shared_ptr<Storage>>& storage) {
  if (argument.empty()) {
    storage = tl::unexpected(nrs::Error{std::errc::invalid_argument, "it needs a greeting"});
  } else {
    storage = std::make_shared<OddStore>(argument);
  }
}
