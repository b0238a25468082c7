// The choice of an engine, and those that move no data.

#include "tools/load/io_engine.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <filesystem>

#include "client/src/requests/file_writes.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/xroot/changes.hpp"
#include "tools/load/layout.hpp"

namespace nrs::load {
namespace {

/// Ends each request at once, for a dry run.
class NullEngine : public IoEngine {
 public:
  NullEngine(const JobInstance& instance, OnDone on_done)
      : instance_(instance), on_done_(std::move(on_done)) {}

  io::Task<Result<std::vector<std::uint64_t>>> open() override {
    co_return std::vector<std::uint64_t>(instance_.files.size());
  }
  void read(std::size_t slot, std::size_t /*file*/,
            std::span<const client::Range> /*ranges*/) override {
    on_done_(slot, {});
  }
  void write(std::size_t slot, std::size_t /*file*/, const client::Range& /*range*/) override {
    on_done_(slot, {});
  }

 protected:
  [[nodiscard]] const JobInstance& instance() const { return instance_; }
  void end(std::size_t slot, const Result<>& result) const { on_done_(slot, result); }

 private:
  const JobInstance& instance_;
  OnDone on_done_;
};

/// fio's filecreate, filestat and filedelete. Handing a call to a thread would take longer than
/// most calls do.
class LocalFileCalls final : public NullEngine {
 public:
  using NullEngine::NullEngine;

  io::Task<Result<std::vector<std::uint64_t>>> open() override {
    // One look for each folder, as it leaves the name in the kernel's cache.
    std::optional<std::filesystem::path> checked;
    for (const std::filesystem::path path : instance().files) {
      if (std::exchange(checked, path.parent_path()) == path.parent_path()) continue;
      if (instance().job->changes_files() && is_device_path(path)) {
        co_return fail_invalid(path.string() + ": no file is created or removed below /dev");
      }
    }
    co_return std::vector<std::uint64_t>(instance().files.size());
  }

  void read(std::size_t slot, std::size_t file,
            std::span<const client::Range> /*ranges*/) override {
    end(slot, call(instance().files[file]));
  }

 private:
  [[nodiscard]] Result<> call(const std::string& path) const {
    struct stat about{};
    bool is_done = false;
    if (instance().job->engine == Job::Engine::kFileCreate) {
      const int flags = O_CREAT | O_RDWR | O_CLOEXEC | O_NONBLOCK | O_NOCTTY;
      is_done = bool(io::UniqueFd(::open(path.c_str(), flags, 0666)));
    } else if (instance().job->engine == Job::Engine::kFileStat) {
      is_done = stat(path.c_str(), &about) == 0;
    } else {
      is_done = unlink(path.c_str()) == 0;
    }
    return is_done ? Result<>() : fail_errno(path);
  }
};

/// The same three, as requests to a server.
class RemoteFileCalls final : public NullEngine {
 public:
  RemoteFileCalls(const JobInstance& instance, const ThreadResources& resources, OnDone on_done)
      : NullEngine(instance, std::move(on_done)),
        connections_(resources.loop, resources.buffers, instance.job->client) {}

  // The login should not count towards the first call.
  io::Task<Result<std::vector<std::uint64_t>>> open() override {
    const auto locations = client::locations_of(instance().files.front());
    if (locations && locations->size() == 1 && !client::has_http(*locations)) {
      const client::ServerAddress& server = locations->front().server;
      const auto connection = co_await connections_.connect(server);
      if (!connection) co_return fail_in(server.to_string(), connection.error());
    }
    co_return std::vector<std::uint64_t>(instance().files.size());
  }

  void read(std::size_t slot, std::size_t file,
            std::span<const client::Range> /*ranges*/) override {
    run(slot, instance().files[file]);
  }

  void close(const std::function<void()>& on_closed) override { connections_.close(on_closed); }

 private:
  io::Detached run(std::size_t slot, std::string url) {
    const auto locations = client::locations_of(url);
    Result<> done = locations.map([](const auto& /*locations*/) {});
    if (locations) done = co_await call(*locations);
    end(slot, done ? done : fail_in(io::without_query(url), done.error()));
  }

  io::Task<Result<>> call(std::vector<client::Location> locations) {
    const auto ignore = [](const auto& /*answer*/) {};
    if (instance().job->engine == Job::Engine::kFileStat) {
      const auto about = co_await client::stat_any(connections_, locations);
      co_return about.map(ignore);
    }
    if (instance().job->engine == Job::Engine::kFileDelete) {
      const client::RequestFactory remove = xroot::remove_request;
      const auto removed = co_await client::ask_any(connections_, locations, remove);
      co_return removed.map(ignore);
    }
    const client::RequestFactory update = xroot::update_request;
    const client::RequestFactory create = [](std::string_view path) {
      return xroot::create_request(path, false, false);
    };
    auto file = co_await client::open_for_writing(connections_, locations, create);
    if (!file && file.error().code == std::errc::file_exists) {
      file = co_await client::open_for_writing(connections_, locations, update);
    }
    if (!file) co_return fail(file.error());
    (*file)->is_closed = true;
    const xroot::Request close = xroot::close_request((*file)->handle);
    const auto closed = co_await (*file)->connection->ask(close);
    co_return closed.map(ignore);
  }

  client::ConnectionPool connections_;
};

}  // namespace

std::unique_ptr<IoEngine> make_engine(const JobInstance& instance, const ThreadResources& resources,
                                      IoEngine::OnDone on_done) {
  if (instance.job->engine == Job::Engine::kNull) {
    return std::make_unique<NullEngine>(instance, std::move(on_done));
  }
  if (!instance.job->times_file_calls()) {
    return (instance.is_remote ? make_remote_engine : make_local_engine)(instance, resources,
                                                                         std::move(on_done));
  }
  if (!instance.is_remote) return std::make_unique<LocalFileCalls>(instance, std::move(on_done));
  return std::make_unique<RemoteFileCalls>(instance, resources, std::move(on_done));
}

}  // namespace nrs::load
