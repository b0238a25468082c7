#include "client/src/read/source_set.hpp"

#include "client/src/read/http_piece_read.hpp"
#include "client/src/read/xroot_piece_read.hpp"
#include "client/src/requests/fan_out.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::client {
namespace {

FailureKind kind_of(const Error& error) {
  if (error.code == std::errc::no_such_file_or_directory) return FailureKind::kNotFound;
  const bool lasts = error.code == std::errc::permission_denied ||
                     error.code == std::errc::not_supported || error.code == kFileChanged;
  return lasts ? FailureKind::kPermanent : FailureKind::kTransient;
}

}  // namespace

SourceSet::SourceSet(ConnectionPool& connections, Balancer& balancer,
                     const std::vector<Location>& listed, std::optional<std::uint64_t> size,
                     std::function<void()> on_change)
    : connections_(connections),
      balancer_(balancer),
      on_change_(std::move(on_change)),
      listed_(listed.size()),
      stated_size_(size) {
  for (const Location& location : listed) add(location.server, location.path);
}

SourceId SourceSet::add(const ServerAddress& endpoint, const std::string& path) {
  sources_.push_back({endpoint, path, ""});
  if (endpoint.is_http) {
    sources_.back().version = std::make_shared<VersionGuard>();
    connections_.note_gap_in_trace(endpoint, {std::errc::not_supported, "HTTP has no trace"});
  }
  const std::lock_guard lock(records_mutex_);
  records_.push_back({{endpoint.name()}});
  return balancer_.add_server();
}

std::optional<SourceId> SourceSet::find_or_add(const ServerAddress& endpoint,
                                               const std::string& path) {
  const auto known = std::ranges::find(sources_, endpoint, &Source::endpoint);
  if (known != sources_.end()) return known - sources_.begin();
  if (sources_.size() == kMaxServers) return std::nullopt;
  return add(endpoint, path);
}

void SourceSet::open(SourceId id) {
  sources_[id].endpoint.is_http ? run_http_open(weak_from_this(), id)
                                : run_open(weak_from_this(), id, 0);
}

// The reference is weak, so that a server that never answers does not keep the file open.
io::Detached SourceSet::run_open(std::weak_ptr<SourceSet> weak, SourceId id, int redirects) {
  std::shared_ptr<SourceSet> self = weak.lock();
  auto opening = open_remote(self->connections_, self->sources_[id].endpoint, self->path_for(id),
                             self->sources_through(id));
  self.reset();
  Result<OpenResult> opened = co_await opening;
  self = weak.lock();
  if (!self) co_return;
  if (!opened) {
    self->on_failure(id, opened.error(), self->kind_at(id, opened.error()));
  } else if (opened->file) {
    if (self->accept(id, opened->file->stat)) {
      self->sources_[id].file = std::move(opened->file);
      self->describe(id);
    }
  } else {
    self->on_redirect(id, *opened->redirect, redirects + 1);
  }
  self->sources_[id].has_answered = true;
  self->on_change_();
}

io::Detached SourceSet::run_http_open(std::weak_ptr<SourceSet> weak, SourceId id) {
  std::shared_ptr<SourceSet> self = weak.lock();
  const std::shared_ptr<VersionGuard> version = self->sources_[id].version;
  // Reading a whole file to learn its size is worth it only while there is no other source.
  const std::function<bool()> keeps_counting = [weak] {
    const std::shared_ptr<SourceSet> set = weak.lock();
    return set && std::ranges::none_of(set->sources_, &Source::is_open);
  };
  auto opening =
      HttpFile::open(self->connections_, {self->sources_[id].endpoint, self->sources_[id].path},
                     version, keeps_counting);
  self.reset();
  Result<std::shared_ptr<HttpFile>> opened = co_await opening;
  self = weak.lock();
  if (!self) co_return;
  if (!opened) {
    self->on_failure(id, opened.error(), self->kind_at(id, opened.error()));
  } else if (self->accept(id, {.size = version->size().value(), .modified = version->modified()})) {
    self->sources_[id].http_file = std::move(*opened);
    self->describe(id);
  }
  self->sources_[id].has_answered = true;
  self->on_change_();
}

std::shared_ptr<PieceRead> SourceSet::make_read(SourceId source,
                                                const PieceRead::Task& task) const {
  const Source& from = sources_[source];
  assert(from.is_open());
  if (from.file) return std::make_shared<XrootPieceRead>(task, *from.file);
  return std::make_shared<HttpPieceRead>(task, from.http_file);
}

FailureKind SourceSet::kind_of_failed_read(const Error& why,
                                           const std::optional<Redirect>& redirect) {
  if (why.code == kFileChanged) return FailureKind::kPermanent;
  return redirect ? FailureKind::kRedirected : FailureKind::kTransient;
}

FailureKind SourceSet::kind_at(SourceId id, const Error& error) const {
  return connections_.may_be_restarting(sources_[id].endpoint, error) ? FailureKind::kRestarting
                                                                      : kind_of(error);
}

// Nothing while there is no source, and any will do.
std::optional<std::size_t> SourceSet::sources_through(SourceId id) const {
  if (std::ranges::none_of(sources_, &Source::is_open)) return std::nullopt;
  std::size_t count = 0;
  for (SourceId other = 0; other < sources_.size(); ++other) {
    if (sources_[other].referrer == id && balancer_.discovery().is_tried(other)) ++count;
  }
  return count;
}

// Any server that we were sent to, or that has sent us on, may be a redirector.
std::string SourceSet::path_for(SourceId id) const {
  std::string path = io::with_query(sources_[id].path, sources_[id].query);
  if (id < listed_ && !balancer_.discovery().is_redirector(id)) return path;
  TriedServers tried;
  for (SourceId other = 0; other < sources_.size(); ++other) {
    if (other == id || !balancer_.discovery().is_tried(other)) continue;
    if (sources_[other].endpoint.is_http) continue;
    tried.add(sources_[other].endpoint, records_[other].report.failure);
  }
  return tried.added_to(std::move(path));
}

void SourceSet::on_redirect(SourceId id, const Redirect& redirect, int redirects) {
  const std::string path = sources_[id].path;
  const std::optional<SourceId> target =
      redirects > kMaxRedirects ? std::nullopt : find_or_add(redirect.server, path);
  if (!target) {
    const Error full{std::errc::io_error, fmt::format("more than {} servers", kMaxServers)};
    on_failure(id, redirects > kMaxRedirects ? too_many_redirects() : full,
               FailureKind::kTransient);
    return;
  }
  if (*target != id) {
    const std::lock_guard lock(records_mutex_);
    records_[id].is_redirector = true;
    if (!records_[id].report.has_file) records_[id].report.failure.reset();
  }
  if (*target != id && !balancer_.referred(id, *target, io::Clock::now())) return;
  sources_[*target].query = redirect.query;
  sources_[*target].referrer = id;
  run_open(weak_from_this(), *target, redirects);
}

// The file has opened there. Returns whether that copy is to be used.
bool SourceSet::accept(SourceId id, const Stat& stat) {
  if (const std::optional<Error> error = difference(id, stat)) {
    if (id < listed_ && !records_[id].report.has_file && !stated_size_) conflict_ = error;
    on_failure(id, *error, FailureKind::kPermanent);
    return false;
  }
  connections_.note_working(sources_[id].endpoint);
  if (!first_) {
    size_ = stat.size;
    first_ = id;
  }
  balancer_.opened(id, connections_.quality_cache().of(records_[id].report.address),
                   io::Clock::now());
  return true;
}

// Records what the source has last said of its copy.
void SourceSet::describe(SourceId id) {
  const Source& source = sources_[id];
  const std::lock_guard lock(records_mutex_);
  SourceReport& report = records_[id].report;
  if (source.version) {
    report.modified = source.version->modified();
    report.validator = source.version->validator();
  } else if (source.file) {
    report.modified = source.file->stat.modified;
    report.stat_text = source.file->stat_text;
  }
  report.has_file = true;
  if (source.is_open()) report.failure.reset();
}

std::optional<Error> SourceSet::difference(SourceId id, const Stat& stat) const {
  const SourceReport& report = records_[id].report;
  std::string what;
  if (report.has_file && (stat.size != size_ || stat.modified != report.modified)) {
    what = fmt::format("the file has {} since it was opened",
                       stat.size < size_ ? "shrunk" : "changed");
  } else if (stated_size_ && stat.size != stated_size_) {
    what = fmt::format("its copy has {} bytes, not {}", stat.size, *stated_size_);
  } else if (first_ && stat.size != size_) {
    what = fmt::format("the replicas differ: {} has {} bytes and {} has {}",
                       records_[*first_].report.address, size(), report.address, stat.size);
  }
  return what.empty() ? std::nullopt : std::optional<Error>({std::errc::io_error, what});
}

void SourceSet::on_failure(SourceId id, const Error& why, FailureKind kind) {
  note_failure(id, why, kind == FailureKind::kPermanent);
  balancer_.open_failed(id, kind, io::Clock::now());
}

void SourceSet::drop(SourceId source, const Error& why, const std::optional<Redirect>& redirect) {
  note_failure(source, why, why.code == kFileChanged);
  sources_[source].file.reset();
  if (std::exchange(sources_[source].http_file, nullptr) &&
      (why.code == std::errc::connection_reset || why.code == std::errc::connection_refused)) {
    connections_.note_lost(sources_[source].endpoint);
  }
  if (!redirect) return;
  const std::string path = sources_[source].path;
  if (const auto target = find_or_add(redirect->server, path)) {
    sources_[*target].query = redirect->query;
  }
}

void SourceSet::note_corrupt(SourceId source, const Error& why) {
  sources_[source].is_corrupt = true;
  note_failure(source, why, false);
}

bool SourceSet::is_outdated() const { return conflict_ && conflict_->code == kFileChanged; }

// Of several failures in a row, the first says most, unless a later one is final.
void SourceSet::note_failure(SourceId id, const Error& why, bool is_final) {
  // It may have been rewritten in place while it sent them, and its fellows may be next.
  if (why.code == kFileChanged && balancer_.counts(id).bytes > 0) {
    has_changed_ = true;
    conflict_ = fail_in(records_[id].report.address, why).value();
  }
  const std::lock_guard lock(records_mutex_);
  if (is_final || !records_[id].report.failure) records_[id].report.failure = why;
}

bool SourceSet::expects_answer(io::Clock::duration time) const {
  for (SourceId id = 0; id < listed_; ++id) {
    if (sources_[id].has_answered || !balancer_.discovery().is_tried(id)) continue;
    if (!connections_.is_silent_for(sources_[id].endpoint, time)) return true;
  }
  return false;
}

io::Task<Result<bool>> SourceSet::refresh() {
  if (std::exchange(has_changed_, false)) co_return true;
  const auto fan_out = std::make_shared<FanOut<bool>>(connections_.loop());
  for (SourceId id = 0; id < sources_.size(); ++id) {
    if (sources_[id].file) {
      add_request(fan_out, sources_[id].endpoint, refresh_one(weak_from_this(), id));
    } else if (is_worth_refreshing(id)) {
      add_request(fan_out, sources_[id].http_file->server(),
                  refresh_over_http(weak_from_this(), id));
    }
  }
  co_await wait_except_stragglers(connections_, *fan_out);
  if (!fan_out->answers.empty()) co_return std::ranges::count(fan_out->answers, true) > 0;
  co_return fail(fan_out->failures.empty() ? combined_error()
                                           : combine_failures(fan_out->failures));
}

// A straggler must not keep the set alive past its balancer.
io::Task<Result<bool>> SourceSet::refresh_one(std::weak_ptr<SourceSet> weak, SourceId id) {
  const std::shared_ptr<RemoteFile> file = weak.lock()->sources_[id].file;
  Result<bool> has_changed = co_await file->refresh();
  if (const auto self = weak.lock(); self && has_changed.value_or(false)) {
    self->size_ = file->stat.size;
    self->stated_size_.reset();
    const std::lock_guard lock(self->records_mutex_);
    self->records_[id].report.modified = file->stat.modified;
    self->records_[id].report.stat_text = file->stat_text;
  }
  co_return has_changed;
}

// Each answer of an HTTP source has been checked already, so one that is stalled is not waited for.
bool SourceSet::is_worth_refreshing(SourceId id) const {
  if (!sources_[id].http_file) return false;
  const SourceRanking& ranking = balancer_.ranking();
  return ranking.is_active(id) || !ranking.is_stalled(id);
}

io::Task<Result<bool>> SourceSet::refresh_over_http(std::weak_ptr<SourceSet> weak, SourceId id) {
  const std::shared_ptr<HttpFile> file = weak.lock()->sources_[id].http_file;
  Result<bool> has_changed = co_await file->refresh();
  if (const auto self = weak.lock(); self && has_changed.value_or(false)) {
    self->size_ = self->sources_[id].version->size().value();
    self->stated_size_.reset();
    self->describe(id);
  }
  co_return has_changed;
}

std::string_view SourceSet::condition_of(SourceId id) const {
  const Source& source = sources_[id];
  if (source.is_corrupt) return "corrupt";
  if (source.file) return source.file->connection->condition();
  return source.http_file->ignores_ranges() ? "without ranges" : "";
}

void SourceSet::update_conditions() {
  for (SourceId id = 0; id < sources_.size(); ++id) {
    if (!sources_[id].is_open()) continue;
    const std::string_view condition = condition_of(id);
    balancer_.set_avoided(id, !condition.empty());
    if (records_[id].report.condition == condition) continue;
    const std::lock_guard lock(records_mutex_);
    records_[id].report.condition = condition;
  }
}

void SourceSet::publish() {
  const std::lock_guard lock(records_mutex_);
  for (SourceId id = 0; id < records_.size(); ++id) {
    const Balancer::Counts& counts = balancer_.counts(id);
    SourceReport& report = records_[id].report;
    report.bytes = counts.bytes;
    report.wasted_bytes = counts.wasted_bytes;
    report.steals = counts.steals;
    report.speculations = counts.speculations;
    report.probes = counts.probes;
    report.quality = balancer_.ranking().measured(id);
  }
}

std::vector<SourceReport> SourceSet::reports() const {
  const std::lock_guard lock(records_mutex_);
  std::vector<SourceReport> reports;
  for (const auto& [report, is_redirector] : records_) {
    // To know of no further source is no failure.
    const bool has_failed = report.failure && kind_of(*report.failure) != FailureKind::kNotFound;
    if (!is_redirector || report.has_file || has_failed) reports.push_back(report);
  }
  return reports;
}

Error SourceSet::combined_error() const {
  std::vector<SourceReport> reports;
  for (SourceId id = 0; id < records_.size(); ++id) {
    SourceReport& report = reports.emplace_back(records_[id].report);
    if (report.failure || (records_[id].is_redirector && !report.has_file)) continue;
    if (!balancer_.discovery().is_tried(id)) continue;
    report.failure = {std::errc::timed_out, report.has_file
                                                ? fmt::format("has given {} bytes", report.bytes)
                                                : "has not answered the open"};
  }
  const Error error = combine_failures(reports);
  return error.message.empty() ? too_many_redirects() : error;
}

}  // namespace nrs::client
