#include "client/src/reader.hpp"

#include "io/src/fail.hpp"

namespace nrs::client {
namespace {

// Pieces under way on each source: 2 MiB, which fills 10 Gbit/s at a round trip of 1.6 ms.
constexpr std::size_t kWindow = 8;
// How long an open waits for the other sources once one has the file. Later ones still join.
constexpr std::chrono::milliseconds kOpenGrace{1000};

}  // namespace

struct Reader::Attempt {
  Balancer::Assignment assignment;
  DataSink sink;
};

Reader::Reader(io::Loop& loop, const Url& url)
    : files_(url.servers.size()),
      still_opening_(url.servers.size()),
      opened_(loop),
      balancer_(url.servers.size(), kWindow) {
  for (const io::Endpoint& server : url.servers) reports_.push_back({server.to_string()});
}

io::Task<Result<std::shared_ptr<Reader>>> Reader::open(Connections& connections, Url url) {
  auto reader = std::make_shared<Reader>(connections.loop(), url);
  for (SourceId source = 0; source < url.servers.size(); ++source) {
    open_source(reader, connections, source, url.servers[source], url.path);
  }
  while (!reader->first_ && reader->still_opening_ > 0) co_await reader->opened_.wait();
  if (!reader->first_) co_return fail(combine_failures(reader->reports()));

  io::Timer grace([&] { reader->opened_.notify(); });
  connections.loop().arm(grace, kOpenGrace);
  while (grace.armed() && reader->still_opening_ > 0) co_await reader->opened_.wait();
  if (reader->mismatch_) co_return fail(*reader->mismatch_);
  co_return reader;
}

// The reference is weak, so that a server that never answers does not keep the file open.
io::Detached Reader::open_source(std::weak_ptr<Reader> reader, Connections& connections,
                                 SourceId source, io::Endpoint server, std::string path) {
  auto file = co_await open_remote(connections, server, path);
  if (const auto alive = reader.lock()) alive->on_opened(source, std::move(file));
}

void Reader::on_opened(SourceId source, Result<RemoteFile> file) {
  --still_opening_;
  opened_.notify();
  if (file && !first_) {
    first_ = source;
    size_ = file->size();
  }
  if (file && file->size() == size_) {
    files_[source].emplace(std::move(*file));
    const std::lock_guard lock(reports_mutex_);
    reports_[source].has_file = true;
    balancer_.source_ready(source);
  } else {
    if (file) {
      mismatch_ = {
          std::errc::io_error,
          fmt::format("the replicas differ: {} has {} bytes and {} has {}",
                      reports_[*first_].address, size_, reports_[source].address, file->size())};
    }
    record_failure(source, file ? *mismatch_ : file.error());
    balancer_.source_failed(source);
  }
  advance();
}

void Reader::read(std::vector<Range> ranges, Callback<void> done) {
  std::vector<Extent> extents;
  extents.reserve(ranges.size());
  for (const Range& range : ranges) {
    extents.push_back({range.offset, range.into.size(), extents.size()});
  }
  const ReadId id = next_read_++;
  // The callback keeps the reader alive, even while no source has a piece of this read.
  reads_[id] = {std::move(ranges), [alive = shared_from_this(), done = std::move(done)](
                                       Result<> result) { done(std::move(result)); }};
  balancer_.submit(id, extents);
  advance();
}

// A connection that has failed answers at once, which brings us back here.
void Reader::advance() {
  if (std::exchange(advancing_, true)) return;
  while (auto assignment = balancer_.next()) start(std::move(*assignment));
  advancing_ = false;
  while (const auto outcome = balancer_.next_outcome()) {
    const auto ended = reads_.extract(outcome->read);
    // Nothing says which of two differing replicas is right, so neither is trusted.
    Result<> result = mismatch_ ? fail(*mismatch_) : Result<>();
    if (!outcome->succeeded) result = fail(combine_failures(reports()));
    ended.mapped().done(std::move(result));
  }
}

void Reader::start(Balancer::Assignment assignment) {
  const RemoteFile& file = files_[assignment.source].value();
  const std::vector<Range>& ranges = reads_.at(assignment.read).ranges;
  const auto attempt = std::make_shared<Attempt>();
  for (const Extent& extent : assignment.piece) {
    const Range& range = ranges[extent.range];
    attempt->sink.expect(file.handle(), extent.offset,
                         range.into.subspan(extent.offset - range.offset, extent.length));
  }
  attempt->assignment = std::move(assignment);
  file.connection().call(attempt->sink.request(), attempt->sink,
                         [self = shared_from_this(), attempt](const Result<Answer>& answer) {
                           self->on_answer(*attempt, answer);
                         });
}

void Reader::on_answer(Attempt& attempt, const Result<Answer>& answer) {
  Balancer::Assignment& assignment = attempt.assignment;
  if (const Result<> outcome = attempt.sink.outcome(answer)) {
    const std::lock_guard lock(reports_mutex_);
    reports_[assignment.source].bytes += size_of(assignment.piece);
    reports_[assignment.source].steals += assignment.stolen ? 1 : 0;
    balancer_.succeeded(assignment);
  } else {
    record_failure(assignment.source, outcome.error());
    balancer_.failed(std::move(assignment));
  }
  advance();
}

void Reader::record_failure(SourceId source, const Error& error) {
  const std::lock_guard lock(reports_mutex_);
  if (!reports_[source].failure) reports_[source].failure = error;
}

std::vector<SourceReport> Reader::reports() const {
  const std::lock_guard lock(reports_mutex_);
  return reports_;
}

}  // namespace nrs::client
