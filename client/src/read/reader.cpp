#include "client/src/read/reader.hpp"

#include <cassert>

#include "client/src/read/piece_hashes.hpp"
#include "io/src/fail.hpp"

namespace nrs::client {
namespace {

// How long an open waits for the other listed servers once one has the file, so that copies that
// differ are refused before any read. Later ones still join.
constexpr Duration kOpenGrace = 200ms;

BalancerConfig balancer_config_for(const Options& options,
                                   const std::optional<PieceHashes>& hashes) {
  BalancerConfig config =
      options.profile == Profile::kCms ? BalancerConfig::cms() : BalancerConfig::adaptive();
  config.max_active = options.sources;
  // A piece that has a hash comes from one source, so that it is known who is wrong.
  if (hashes) config.piece_alignment = std::max(kPieceSize / hashes->length, 1UL) * hashes->length;
  return config;
}

std::uint32_t seed_from_clock() {
  return static_cast<std::uint32_t>(io::Clock::now().time_since_epoch().count());
}

}  // namespace

Reader::Reader(ConnectionPool& connections, const std::vector<Location>& locations,
               std::optional<std::uint64_t> size, std::optional<PieceHashes> hashes)
    : connections_(connections),
      hashes_(std::move(hashes)),
      balancer_(balancer_config_for(connections.options(), hashes_), connections.options().deadline,
                seed_from_clock()),
      sources_(std::make_shared<SourceSet>(connections, balancer_, locations, size,
                                           [this] { schedule(); })),
      opening_(connections.loop()) {
  connections.on_close(on_close_);
}

io::Task<Result<std::shared_ptr<Reader>>> Reader::open(ConnectionPool& connections,
                                                       std::vector<Location> locations,
                                                       std::optional<std::uint64_t> size,
                                                       std::optional<PieceHashes> hashes) {
  const Result<> usable = hashes ? check_usable(*hashes) : Result<>();
  if (!usable) co_return fail(usable.error());
  const auto reader = std::make_shared<Reader>(connections, locations, size, std::move(hashes));
  const SourceSet& sources = *reader->sources_;
  io::Timer limit([&] { reader->opening_.notify(); });
  const auto may_wait = [&] { return limit.armed() && !connections.is_closed(); };

  reader->schedule();
  connections.loop().arm(limit, connections.options().deadline);
  while (!sources.has_opened() && !reader->open_failed_ && may_wait()) {
    co_await reader->opening_.wait();
  }
  if (!sources.has_opened()) {
    using Reason = Balancer::End::Reason;
    co_return fail(reader->failure(reader->open_failed_ ? Reason::kNoSource : Reason::kDeadline));
  }
  connections.loop().arm(limit, kOpenGrace);
  while (sources.expects_answer(kOpenGrace) && may_wait()) co_await reader->opening_.wait();
  if (sources.conflict()) co_return fail(*sources.conflict());
  const Result<> fits =
      reader->hashes_ ? check_count(*reader->hashes_, sources.size()) : Result<>();
  if (!fits) co_return fail(fits.error());
  co_return reader;
}

void Reader::read(std::vector<Range> ranges, Callback<void> done) {
  std::vector<Extent> extents;
  extents.reserve(ranges.size());
  for (const Range& range : ranges) {
    extents.push_back({range.offset, range.into.size(), extents.size()});
  }
  reads_[balancer_.submit(extents, io::Clock::now())] = {std::move(ranges), std::move(done),
                                                         shared_from_this()};
  schedule();
}

io::Detached Reader::refresh(Callback<bool> done) {
  const std::shared_ptr<Reader> alive = shared_from_this();
  Result<bool> has_changed = co_await sources_->refresh();
  done(std::move(has_changed));
}

void Reader::advance() {
  const std::shared_ptr<Reader> alive = shared_from_this();
  if (connections_.is_closed() || sources_->is_outdated()) balancer_.close();
  sources_->update_conditions();
  const Balancer::Decisions& decided = balancer_.decide(io::Clock::now());
  sources_->publish();
  for (const AttemptId id : decided.abandoned) abandon(id);
  std::vector<std::shared_ptr<PieceRead>> requests;
  requests.reserve(decided.starts.size());
  for (const Balancer::Start& start : decided.starts) requests.push_back(prepare(start));
  // A piece read may fail at once and disable its source, so all are prepared first. A loser's
  // write is cancelled before these requests are sent, so it cannot follow their data.
  for (const std::shared_ptr<PieceRead>& request : requests) request->start(weak_from_this());
  for (const SourceId id : decided.opens) sources_->open(id);
  if (decided.wake == Time::max()) {
    wake_.cancel();
  } else {
    connections_.loop().arm(wake_, decided.wake);
  }
  open_failed_ |= decided.open_failed;
  opening_.notify();
  ends_.insert(ends_.end(), decided.ends.begin(), decided.ends.end());
  finish();
}

void Reader::abandon(AttemptId id) {
  const auto attempt = attempts_.find(id);
  if (attempt == attempts_.end()) return;
  const bool is_writing = attempt->second.request->abandon([self = shared_from_this()] {
    assert(self->abandoned_writes_ > 0);
    --self->abandoned_writes_;
    self->schedule();
  });
  if (is_writing) ++abandoned_writes_;
}

std::shared_ptr<PieceRead> Reader::prepare(const Balancer::Start& start) {
  auto request = sources_->make_read(start.source, {start.attempt, start.read, *start.piece,
                                                    reads_.at(start.read).ranges, start.is_race});
  attempts_[start.attempt] = {start.source, request};
  return request;
}

void Reader::on_deferred(PieceRead& request) {
  balancer_.deferred(request.id());
  schedule();
}

void Reader::on_piece_read(PieceRead& request) {
  Attempt attempt = std::move(attempts_.extract(request.id()).mapped());
  const Time now = io::Clock::now();
  std::optional<Error> failure = request.failure();
  if (!failure && hashes_ && !request.is_abandoned()) {
    const Result<> checked = check_pieces(*hashes_, size(), request.targets());
    if (!checked) failure = checked.error();
  }
  const bool is_wrong = failure && !request.failure();
  if (is_wrong) sources_->note_corrupt(attempt.source, *failure);
  if (!failure) {
    if (balancer_.succeeded(request.id(), now)) winners_.push_back(std::move(attempt.request));
  } else if (request.is_withdrawn()) {
    balancer_.withdrawn(request.id(), now);
  } else if (!is_wrong || !balancer_.rejected(request.id(), now)) {
    const std::optional<Redirect> redirect = request.redirect();
    if (balancer_.failed(request.id(), now, SourceSet::kind_of_failed_read(*failure, redirect))) {
      sources_->drop(attempt.source, *failure, redirect);
    }
  }
  schedule();
}

void Reader::finish() {
  if (abandoned_writes_ > 0) return;
  for (const std::shared_ptr<PieceRead>& winner : winners_) winner->deliver();
  winners_.clear();
  for (const auto& [id, why] : std::exchange(ends_, {})) {
    const auto ended = reads_.extract(id);
    // Nothing says which of two differing replicas is right, so neither is trusted.
    Result<> result = sources_->conflict() ? fail(*sources_->conflict()) : Result<>();
    if (why != Balancer::End::Reason::kDone) result = fail(failure(why));
    ended.mapped().done(std::move(result));
  }
}

Error Reader::failure(Balancer::End::Reason why) const {
  if (connections_.is_closed()) return ConnectionPool::closed_error();
  if (sources_->is_outdated()) return sources_->conflict().value();
  Error error = sources_->combined_error();
  if (why == Balancer::End::Reason::kNoSource) return error;
  const std::chrono::duration<double> deadline = connections_.options().deadline;
  return {std::errc::timed_out,
          fmt::format("the deadline of {:g} s has passed: {}", deadline.count(), error.message)};
}

}  // namespace nrs::client
