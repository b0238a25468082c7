// The methods of the public classes that only read.

#include <algorithm>

#include <nrs/client/client.hpp>

#include "client/src/api/engine_call.hpp"
#include "client/src/api/settings.hpp"
#include "client/src/read/reader.hpp"
#include "client/src/requests/path_queries.hpp"

namespace nrs::client {

struct File::Handle : io::NonMovable {
  Handle(std::shared_ptr<Engine> its_engine, std::shared_ptr<Reader> its_reader)
      : engine(std::move(its_engine)), reader(std::move(its_reader)) {}

  ~Handle() { engine->release(std::move(reader)); }

  std::shared_ptr<Engine> engine;
  std::shared_ptr<Reader> reader;
};

File::File(std::shared_ptr<Engine> engine, std::shared_ptr<Reader> reader)
    : handle_(std::make_shared<Handle>(std::move(engine), std::move(reader))) {}

std::uint64_t File::size() const { return handle_->reader->size(); }

std::vector<SourceReport> File::sources() const { return handle_->reader->reports(); }

void File::read(std::uint64_t offset, std::span<std::byte> into, Callback<std::size_t> done) const {
  const std::uint64_t end = size();
  offset = std::min(offset, end);
  const std::size_t length = std::min<std::uint64_t>(into.size(), end - offset);
  read_vector({{offset, into.first(length)}}, [length, done = std::move(done)](Result<> result) {
    done(result.map([length] { return length; }));
  });
}

void File::read_vector(std::vector<Range> ranges, Callback<void> done) const {
  auto start = [reader = handle_->reader.get(), ranges = std::move(ranges), done]() mutable {
    const auto outside = std::ranges::find_if(ranges, [size = reader->size()](const Range& range) {
      return range.offset > size || range.into.size() > size - range.offset;
    });
    if (outside == ranges.end()) {
      reader->read(std::move(ranges), std::move(done));
    } else {
      done(fail(std::errc::invalid_argument, "{} bytes at {} cross the end of the file, at {}",
                outside->into.size(), outside->offset, reader->size()));
    }
  };
  // Posts run in order, so the reader is still there: its release can only be posted later.
  handle_->engine->post(std::move(start), done);
}

void File::refresh(Callback<bool> done) const {
  handle_->engine->post([reader = handle_->reader.get(), done] { reader->refresh(done); }, done);
}

Result<bool> File::refresh() const {
  return wait_for<bool>(*handle_->engine, [&](auto done) { refresh(std::move(done)); });
}

Result<std::size_t> File::read(std::uint64_t offset, std::span<std::byte> into) const {
  return wait_for<std::size_t>(*handle_->engine,
                               [&](auto done) { read(offset, into, std::move(done)); });
}

Result<> File::read_vector(std::vector<Range> ranges) const {
  return wait_for<void>(*handle_->engine,
                        [&](auto done) { read_vector(std::move(ranges), std::move(done)); });
}

Result<Client> Client::create(const Options& options) {
  if (const Result<> valid = check(options); !valid) return fail(valid.error());
  auto loop = io::Loop::create();
  if (!loop) return fail(loop.error());
  return Client(std::make_shared<Engine>(options, std::move(*loop)));
}

Client& Client::operator=(Client&& other) noexcept {
  const Client previous(std::exchange(engine_, std::move(other.engine_)));
  return *this;
}

Client::~Client() {
  if (engine_) engine_->shut_down();
}

void Client::open(std::string_view url, Callback<File> done) const {
  open(Replicas{split_urls(url)}, std::move(done));
}

void Client::open(const Replicas& replicas, Callback<File> done) const {
  using ReaderPtr = std::shared_ptr<Reader>;
  call_async<ReaderPtr>(
      *engine_, replicas.urls,
      [replicas](ConnectionPool& connections, std::vector<Location> locations) {
        return Reader::open(connections, std::move(locations), replicas.size, replicas.pieces);
      },
      [engine = engine_, done = std::move(done)](Result<ReaderPtr> reader) {
        done(reader ? Result<File>(File(engine, *reader)) : fail(reader.error()));
      });
}

void Client::stat(std::string_view url, Callback<Stat> done) const {
  call_async<Stat>(*engine_, split_urls(url), stat_any, done);
}

void Client::list(std::string_view url, Callback<std::vector<Entry>> done) const {
  call_async<std::vector<Entry>>(*engine_, split_urls(url), list_all, done);
}

void Client::locate(std::string_view url, Callback<std::vector<std::string>> done) const {
  call_async<std::vector<std::string>>(*engine_, split_urls(url), locate_all, done);
}

Result<File> Client::open(std::string_view url) const {
  return wait_for<File>(*engine_, [&](auto done) { open(url, std::move(done)); });
}

Result<File> Client::open(const Replicas& replicas) const {
  return wait_for<File>(*engine_, [&](auto done) { open(replicas, std::move(done)); });
}

Result<Stat> Client::stat(std::string_view url) const {
  return wait_for<Stat>(*engine_, [&](auto done) { stat(url, std::move(done)); });
}

Result<std::vector<Entry>> Client::list(std::string_view url) const {
  return wait_for<std::vector<Entry>>(*engine_, [&](auto done) { list(url, std::move(done)); });
}

Result<std::vector<std::string>> Client::locate(std::string_view url) const {
  return wait_for<std::vector<std::string>>(*engine_,
                                            [&](auto done) { locate(url, std::move(done)); });
}

Result<> Client::flush_traces() const {
  const EngineTask<void> task = [](ConnectionPool& connections, const std::vector<Location>&) {
    return connections.fetch_traces();
  };
  return wait_for<void>(*engine_, [&](const Callback<void>& done) {
    engine_->post([&engine = *engine_, task, done] { run_task(engine, {}, task, done); }, done);
  });
}

Result<std::string> Client::checksum(std::string_view url, std::string_view type) const {
  return call_blocking<std::string>(
      *engine_, url, [&](ConnectionPool& connections, std::vector<Location> locations) {
        return checksum_any(connections, std::move(locations), std::string(type));
      });
}

}  // namespace nrs::client
