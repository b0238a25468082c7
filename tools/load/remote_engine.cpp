#include <deque>

#include "client/src/api/source_reports.hpp"
#include "client/src/read/reader.hpp"
#include "client/src/requests/file_writes.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/xroot/changes.hpp"
#include "tools/load/io_engine.hpp"

namespace nrs::load {
namespace {

/// A file on one server gets each read as one request, so that the server sees the job as written.
/// A file on several, behind a redirector or at an HTTP URL goes through the multi-source reader,
/// as a program's reads would.
class RemoteEngine final : public IoEngine {
 public:
  RemoteEngine(const JobInstance& instance, const ThreadResources& resources, OnDone on_done)
      : instance_(instance),
        on_done_(std::move(on_done)),
        connections_(
            resources.loop, resources.buffers, instance.job->client,
            std::max<std::size_t>(instance.job->iodepth, client::HttpServer::kMaxRequests)),
        receivers_(instance.job->iodepth) {}

  io::Task<Result<std::vector<std::uint64_t>>> open() override {
    std::vector<std::uint64_t> sizes;
    for (const std::string& name : instance_.files) {
      auto locations = client::locations_of(name);
      if (!locations) co_return fail(locations.error());
      for (client::Location& each : *locations) each.path = with_class_and_deadline(each.path);
      File& file = files_.emplace_back();
      file.is_written = instance_.writes(sizes.size());
      if (file.is_written) {
        auto opened = co_await open_to_write(*locations, instance_.needs(sizes.size()));
        if (!opened) co_return fail(opened.error());
        file.single_source = std::move(*opened);
      } else if (locations->size() == 1 && !client::has_http(*locations)) {
        auto opened = co_await open_if_data_server(locations->front());
        if (!opened) co_return fail_in(locations->front().server.to_string(), opened.error());
        file.single_source = std::move(opened->file);
      }
      if (!file.single_source) {
        auto reader =
            co_await client::Reader::open(connections_, *locations, std::nullopt, std::nullopt);
        if (!reader) co_return fail(reader.error());
        file.multi_source = std::move(*reader);
      }
      sizes.push_back(file.single_source ? file.single_source->stat.size
                                         : file.multi_source->size());
    }
    co_return sizes;
  }

  // An open that a redirector answers is not for free: dCache starts a mover for it.
  io::Task<Result<client::OpenResult>> open_if_data_server(const client::Location& location) {
    const auto connection = co_await connections_.connect(location.server);
    if (!connection) co_return fail(connection.error());
    if ((*connection)->is_redirector()) co_return client::OpenResult();
    co_return co_await client::open_remote(connections_, location.server, location.path);
  }

  void read(std::size_t slot, std::size_t file, std::span<const client::Range> ranges) override {
    if (const auto& reader = files_[file].multi_source) {
      reader->read({ranges.begin(), ranges.end()},
                   [this, slot](const Result<>& result) { on_done_(slot, result); });
      return;
    }
    const client::RemoteFile& remote = *files_[file].single_source;
    client::DataReceiver& receiver = receivers_[slot];
    receiver.reset(/*discards=*/!needs_memory(*instance_.job), remote.checks_pages);
    for (const client::Range& range : ranges) {
      receiver.expect(remote.handle, range.offset, range.into);
    }
    remote.connection->call(receiver.request(), receiver,
                            [this, slot](const Result<client::ReplyEnd>& answer) {
                              on_done_(slot, receivers_[slot].outcome(answer));
                            });
  }

  void write(std::size_t slot, std::size_t file, const client::Range& range) override {
    client::write(*files_[file].single_source, range.offset,
                  {reinterpret_cast<const char*>(range.into.data()), range.into.size()},
                  [this, slot](const Result<>& result) { on_done_(slot, result); });
  }

  io::Task<Result<>> sync() override { return send_to_written_files(xroot::sync_request); }
  io::Task<Result<>> close_written() override {
    return send_to_written_files(xroot::close_request);
  }

  [[nodiscard]] std::vector<client::SourceReport> sources() const override {
    std::vector<client::SourceReport> all;
    for (const File& file : files_) {
      if (file.multi_source) client::add_up(all, file.multi_source->reports());
    }
    return all;
  }

  void close(const std::function<void()>& on_closed) override {
    files_.clear();
    connections_.close(on_closed);
  }

 private:
  struct File {
    std::shared_ptr<client::RemoteFile> single_source;
    std::shared_ptr<client::Reader> multi_source;
    bool is_written = false;
  };

  io::Task<Result<>> send_to_written_files(xroot::Request (*request_for)(xroot::FileHandle)) {
    for (const File& file : files_) {
      if (!file.is_written || !file.single_source) continue;
      const xroot::Request request = request_for(file.single_source->handle);
      file.single_source->is_closed = request.code == xroot::RequestCode::kClose;
      const auto reply = co_await file.single_source->connection->ask(request);
      if (!reply) co_return fail(reply.error());
    }
    co_return Result<>();
  }

  // Another instance may be making the same file.
  io::Task<Result<std::shared_ptr<client::RemoteFile>>> open_to_write(
      std::vector<client::Location> locations, bool must_exist) {
    const client::RequestFactory update = xroot::update_request;
    const client::RequestFactory create = [](std::string_view path) {
      return xroot::create_request(path, false, false);
    };
    const Job& job = *instance_.job;
    auto file = co_await client::open_for_writing(connections_, locations, update);
    if (!file && file.error().code == std::errc::no_such_file_or_directory &&
        job.allow_file_create && !must_exist) {
      file = co_await client::open_for_writing(connections_, locations, create);
      if (!file && file.error().code == std::errc::file_exists) {
        file = co_await client::open_for_writing(connections_, locations, update);
      }
    }
    if (!file && must_exist && file.error().code == std::errc::no_such_file_or_directory) {
      co_return fail_in("a job that also reads needs a file that is there", file.error());
    }
    if (file) (*file)->checks_pages = job.client.page_crcs;
    co_return file;
  }

  [[nodiscard]] std::string with_class_and_deadline(std::string url) const {
    const Job& job = *instance_.job;
    if (!job.class_name.empty()) url = io::with_query(url, "nrs.class=" + job.class_name);
    if (job.deadline.count() > 0) {
      url = io::with_query(url, fmt::format("nrs.deadline={}ns", job.deadline.count()));
    }
    return url;
  }

  const JobInstance& instance_;
  OnDone on_done_;
  client::ConnectionPool connections_;
  std::deque<File> files_;
  std::vector<client::DataReceiver> receivers_;
};

}  // namespace

std::unique_ptr<IoEngine> make_remote_engine(const JobInstance& instance,
                                             const ThreadResources& resources,
                                             IoEngine::OnDone on_done) {
  return std::make_unique<RemoteEngine>(instance, resources, std::move(on_done));
}

}  // namespace nrs::load
