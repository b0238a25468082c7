#include "client/src/read/source_set.hpp"

#include "client/src/requests/fan_out.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::client {
namespace {

FailureKind kind_of(const Error& error) {
  if (error.code == std::errc::no_such_file_or_directory) return FailureKind::kNotFound;
  const bool lasts =
      error.code == std::errc::permission_denied || error.code == std::errc::not_supported;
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
  for (const Location& location : listed) find_or_add(location.server, location.path);
}

std::optional<SourceId> SourceSet::find_or_add(const ServerAddress& endpoint,
                                               const std::string& path) {
  const auto known = std::ranges::find(sources_, endpoint, &Source::endpoint);
  if (known != sources_.end()) return known - sources_.begin();
  if (sources_.size() == kMaxServers) return std::nullopt;
  sources_.push_back({endpoint, path, ""});
  const std::lock_guard lock(records_mutex_);
  records_.push_back({{endpoint.to_string()}});
  return balancer_.add_server();
}

void SourceSet::open(SourceId id) { run_open(weak_from_this(), id, 0); }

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
    self->on_file(id, std::move(opened->file));
  } else {
    self->on_redirect(id, *opened->redirect, redirects + 1);
  }
  self->sources_[id].has_answered = true;
  self->on_change_();
}

FailureKind SourceSet::kind_at(SourceId id, const Error& error) const {
  return connections_.may_be_restarting(sources_[id].endpoint, error) ? FailureKind::kRestarting
                                                                      : kind_of(error);
}

// Nothing while there is no source, and any will do.
std::optional<std::size_t> SourceSet::sources_through(SourceId id) const {
  if (std::ranges::none_of(sources_, [](const Source& each) { return each.file != nullptr; })) {
    return std::nullopt;
  }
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

void SourceSet::on_file(SourceId id, std::unique_ptr<RemoteFile> file) {
  if (const std::optional<Error> error = difference(id, file->stat)) {
    if (id < listed_ && !records_[id].report.has_file && !stated_size_) conflict_ = error;
    on_failure(id, *error, FailureKind::kPermanent);
    return;
  }
  connections_.note_working(sources_[id].endpoint);
  if (!first_) {
    size_ = file->stat.size;
    first_ = id;
  }
  const std::lock_guard lock(records_mutex_);
  SourceReport& report = records_[id].report;
  report.has_file = true;
  report.stat_text = file->stat_text;
  report.modified = file->stat.modified;
  report.failure.reset();
  sources_[id].file = std::move(file);
  balancer_.opened(id, connections_.quality_cache().of(report.address), io::Clock::now());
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
  note_failure(source, why, false);
  sources_[source].file.reset();
  if (!redirect) return;
  const std::string path = sources_[source].path;
  if (const auto target = find_or_add(redirect->server, path)) {
    sources_[*target].query = redirect->query;
  }
}

// Of several failures in a row, the first says most, unless a later one is final.
void SourceSet::note_failure(SourceId id, const Error& why, bool is_final) {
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
  const auto fan_out = std::make_shared<FanOut<bool>>(connections_.loop());
  for (SourceId id = 0; id < sources_.size(); ++id) {
    if (sources_[id].file) {
      add_request(fan_out, sources_[id].endpoint, refresh_one(shared_from_this(), id));
    }
  }
  co_await wait_except_stragglers(connections_, *fan_out);
  if (!fan_out->answers.empty()) co_return std::ranges::count(fan_out->answers, true) > 0;
  co_return fail(fan_out->failures.empty() ? combined_error()
                                           : combine_failures(fan_out->failures));
}

io::Task<Result<bool>> SourceSet::refresh_one(std::shared_ptr<SourceSet> self, SourceId id) {
  const std::shared_ptr<RemoteFile> file = self->sources_[id].file;
  Result<bool> has_changed = co_await file->refresh();
  if (has_changed.value_or(false)) {
    self->size_ = file->stat.size;
    self->stated_size_.reset();
    const std::lock_guard lock(self->records_mutex_);
    self->records_[id].report.modified = file->stat.modified;
    self->records_[id].report.stat_text = file->stat_text;
  }
  co_return has_changed;
}

void SourceSet::update_conditions() {
  for (SourceId id = 0; id < sources_.size(); ++id) {
    if (!sources_[id].file) continue;
    const std::string_view condition = sources_[id].file->connection->condition();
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
