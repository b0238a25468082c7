#include "client/src/read/source_set.hpp"

#include "client/src/requests/fan_out.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::client {
namespace {

Fault fault_of(const Error& error) {
  if (error.code == std::errc::no_such_file_or_directory) return Fault::kNotFound;
  const bool lasts =
      error.code == std::errc::permission_denied || error.code == std::errc::not_supported;
  return lasts ? Fault::kLasting : Fault::kPassing;
}

}  // namespace

Sources::Sources(Connections& connections, Balancer& balancer, const std::vector<Location>& listed,
                 std::optional<std::uint64_t> size, std::function<void()> on_change)
    : connections_(connections),
      balancer_(balancer),
      on_change_(std::move(on_change)),
      listed_(listed.size()),
      stated_size_(size) {
  for (const Location& location : listed) find_or_add(location.server, location.path);
}

std::optional<SourceId> Sources::find_or_add(const Peer& endpoint, const std::string& path) {
  const auto known = std::ranges::find(servers_, endpoint, &Server::endpoint);
  if (known != servers_.end()) return known - servers_.begin();
  if (servers_.size() == kMaxServers) return std::nullopt;
  servers_.push_back({endpoint, path, ""});
  const std::lock_guard lock(records_mutex_);
  records_.push_back({{endpoint.to_string()}});
  return balancer_.add_server();
}

void Sources::open(SourceId id) { run_open(weak_from_this(), id, 0); }

// The reference is weak, so that a server that never answers does not keep the file open.
io::Detached Sources::run_open(std::weak_ptr<Sources> weak, SourceId id, int redirects) {
  std::shared_ptr<Sources> self = weak.lock();
  auto opening = open_remote(self->connections_, self->servers_[id].endpoint, self->path_for(id),
                             self->sources_through(id));
  self.reset();
  Result<Opened> opened = co_await opening;
  self = weak.lock();
  if (!self) co_return;
  if (!opened) {
    self->on_failure(id, opened.error(), self->fault_at(id, opened.error()));
  } else if (opened->file) {
    self->on_file(id, std::move(opened->file));
  } else {
    self->on_redirect(id, *opened->redirect, redirects + 1);
  }
  self->servers_[id].has_answered = true;
  self->on_change_();
}

Fault Sources::fault_at(SourceId id, const Error& error) const {
  return connections_.may_be_restarting(servers_[id].endpoint, error) ? Fault::kAway
                                                                      : fault_of(error);
}

// Nothing while there is no source, and any will do.
std::optional<std::size_t> Sources::sources_through(SourceId id) const {
  if (std::ranges::none_of(servers_, [](const Server& each) { return each.file != nullptr; })) {
    return std::nullopt;
  }
  std::size_t count = 0;
  for (SourceId other = 0; other < servers_.size(); ++other) {
    if (servers_[other].referrer == id && balancer_.finder().is_tried(other)) ++count;
  }
  return count;
}

// Any server that we were sent to, or that has sent us on, may be a redirector.
std::string Sources::path_for(SourceId id) const {
  std::string path = io::with_query(servers_[id].path, servers_[id].query);
  if (id < listed_ && !balancer_.finder().is_redirector(id)) return path;
  Tried tried;
  for (SourceId other = 0; other < servers_.size(); ++other) {
    if (other == id || !balancer_.finder().is_tried(other)) continue;
    tried.add(servers_[other].endpoint, records_[other].report.failure);
  }
  return tried.added_to(std::move(path));
}

void Sources::on_redirect(SourceId id, const Redirect& redirect, int redirects) {
  const std::string path = servers_[id].path;
  const std::optional<SourceId> target =
      redirects > kMaxRedirects ? std::nullopt : find_or_add(redirect.server, path);
  if (!target) {
    const Error full{std::errc::io_error, fmt::format("more than {} servers", kMaxServers)};
    on_failure(id, redirects > kMaxRedirects ? too_many_redirects() : full, Fault::kPassing);
    return;
  }
  if (*target != id) {
    const std::lock_guard lock(records_mutex_);
    records_[id].is_redirector = true;
    if (!records_[id].report.has_file) records_[id].report.failure.reset();
  }
  if (*target != id && !balancer_.referred(id, *target, io::Clock::now())) return;
  servers_[*target].query = redirect.query;
  servers_[*target].referrer = id;
  run_open(weak_from_this(), *target, redirects);
}

void Sources::on_file(SourceId id, std::unique_ptr<RemoteFile> file) {
  if (const std::optional<Error> error = difference(id, file->stat)) {
    if (id < listed_ && !records_[id].report.has_file && !stated_size_) conflict_ = error;
    on_failure(id, *error, Fault::kLasting);
    return;
  }
  connections_.note_working(servers_[id].endpoint);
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
  servers_[id].file = std::move(file);
  balancer_.opened(id, connections_.reputations().of(report.address), io::Clock::now());
}

std::optional<Error> Sources::difference(SourceId id, const Stat& stat) const {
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

void Sources::on_failure(SourceId id, const Error& why, Fault fault) {
  note_failure(id, why, fault == Fault::kLasting);
  balancer_.open_failed(id, fault, io::Clock::now());
}

void Sources::lose(SourceId source, const Error& why, const std::optional<Redirect>& redirect) {
  note_failure(source, why, false);
  servers_[source].file.reset();
  if (!redirect) return;
  const std::string path = servers_[source].path;
  if (const auto target = find_or_add(redirect->server, path)) {
    servers_[*target].query = redirect->query;
  }
}

// Of several failures in a row, the first says most, unless a later one is final.
void Sources::note_failure(SourceId id, const Error& why, bool is_final) {
  const std::lock_guard lock(records_mutex_);
  if (is_final || !records_[id].report.failure) records_[id].report.failure = why;
}

bool Sources::expects_answer(io::Clock::duration time) const {
  for (SourceId id = 0; id < listed_; ++id) {
    if (servers_[id].has_answered || !balancer_.finder().is_tried(id)) continue;
    if (!connections_.is_silent_for(servers_[id].endpoint, time)) return true;
  }
  return false;
}

io::Task<Result<bool>> Sources::refresh() {
  const auto inquiry = std::make_shared<Inquiry<bool>>(connections_.loop());
  for (SourceId id = 0; id < servers_.size(); ++id) {
    if (servers_[id].file) {
      inquire(inquiry, servers_[id].endpoint, refresh_one(shared_from_this(), id));
    }
  }
  co_await all_but_stragglers(connections_, *inquiry);
  if (!inquiry->answers.empty()) co_return std::ranges::count(inquiry->answers, true) > 0;
  co_return fail(inquiry->failures.empty() ? explain() : combine_failures(inquiry->failures));
}

io::Task<Result<bool>> Sources::refresh_one(std::shared_ptr<Sources> self, SourceId id) {
  const std::shared_ptr<RemoteFile> file = self->servers_[id].file;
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

void Sources::heed_conditions() {
  for (SourceId id = 0; id < servers_.size(); ++id) {
    if (!servers_[id].file) continue;
    const std::string_view condition = servers_[id].file->connection->condition();
    balancer_.set_shunned(id, !condition.empty());
    if (records_[id].report.condition == condition) continue;
    const std::lock_guard lock(records_mutex_);
    records_[id].report.condition = condition;
  }
}

void Sources::publish() {
  const std::lock_guard lock(records_mutex_);
  for (SourceId id = 0; id < records_.size(); ++id) {
    const Balancer::Counts& counts = balancer_.counts(id);
    SourceReport& report = records_[id].report;
    report.bytes = counts.bytes;
    report.wasted_bytes = counts.wasted_bytes;
    report.steals = counts.steals;
    report.speculations = counts.speculations;
    report.probes = counts.probes;
    report.quality = balancer_.roster().measured(id);
  }
}

std::vector<SourceReport> Sources::reports() const {
  const std::lock_guard lock(records_mutex_);
  std::vector<SourceReport> reports;
  for (const auto& [report, is_redirector] : records_) {
    // To know of no further source is no failure.
    const bool has_failed = report.failure && fault_of(*report.failure) != Fault::kNotFound;
    if (!is_redirector || report.has_file || has_failed) reports.push_back(report);
  }
  return reports;
}

Error Sources::explain() const {
  std::vector<SourceReport> reports;
  for (SourceId id = 0; id < records_.size(); ++id) {
    SourceReport& report = reports.emplace_back(records_[id].report);
    if (report.failure || (records_[id].is_redirector && !report.has_file)) continue;
    if (!balancer_.finder().is_tried(id)) continue;
    report.failure = {std::errc::timed_out, report.has_file
                                                ? fmt::format("has given {} bytes", report.bytes)
                                                : "has not answered the open"};
  }
  const Error error = combine_failures(reports);
  return error.message.empty() ? too_many_redirects() : error;
}

}  // namespace nrs::client
