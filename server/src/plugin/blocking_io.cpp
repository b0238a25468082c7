#include "server/src/plugin/blocking_io.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "io/src/thread.hpp"
#include "server/src/disk/kernel_settings.hpp"
#include "server/src/plugin/local_file.hpp"

namespace nrs::server {
namespace {

// Each keeps a descriptor until its blocks are written back. Past this, an open to write waits.
constexpr std::size_t kMaxClosingFiles = 1024;
constexpr unsigned kMostThreadsByDefault = 8;

Result<std::shared_ptr<const RuleSet>> rules_for(Options options) {
  if (const Result<> sound = DeviceTable::check_profiles(options); !sound) {
    return fail(sound.error());
  }
  options.max_user_connections =
      options.max_user_connections.value_or(BlockingIo::kMaxUserConnections);
  return RuleSet::create(std::move(options));
}

// Each takes one or two descriptors, which the daemon must not run out of.
std::size_t most_local_files() {
  rlimit descriptors{};
  getrlimit(RLIMIT_NOFILE, &descriptors);
  return descriptors.rlim_cur / 8;
}

// XRootD locks a file that must not be purged, but a process loses such a lock when it closes any
// descriptor of the file. This one lasts as long as `fd`.
void keep_lock(int fd) {
  struct flock lock{.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = 0, .l_len = 0, .l_pid = 0};
  if (fcntl(fd, F_OFD_GETLK, &lock) != 0 || lock.l_type != F_RDLCK) return;
  lock.l_pid = 0;
  fcntl(fd, F_OFD_SETLK, &lock);
}

// A description of its own, because the kernel reports a failed write-back only once to each.
Result<io::File> reopen(int fd, bool is_written) {
  const int flags = (is_written ? O_RDWR : O_RDONLY) | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
  struct stat about{};
  if (fstat(fd, &about) != 0 || !S_ISREG(about.st_mode)) return fail_invalid("not a regular file");
  Result<io::File> file = io::File::adopt(
      io::UniqueFd(open(io::path_of_descriptor(fd).c_str(), flags)), /*direct=*/false);
  if (!file) return file;
  // The kernel's read-ahead would use the device out of turn.
  posix_fadvise(file->fd(), 0, 0, POSIX_FADV_RANDOM);
  keep_lock(file->fd());
  return file;
}

}  // namespace

struct BlockingIo::IoThread {
  IoThread(BlockingIo& all, std::unique_ptr<io::Loop> its_loop, std::size_t memory)
      : loop(std::move(its_loop)),
        qos(all.rules_.get()),
        resources(*loop, qos, memory, all.read_ahead_, all.cache_policy_) {}

  std::unique_ptr<io::Loop> loop;
  LoopQos qos;
  IoResources resources;
  std::jthread thread = io::start_thread("nrs-loop", [this] { loop->run(); });
};

class BlockingIo::Permit {
 public:
  BlockingIo& owner;
  Open open;
  FileQos qos;
  KeyedCounter::Entry for_user;
  std::unique_ptr<BlockingFile> file{};
};

void BlockingIo::Release::operator()(Permit* permit) const {
  permit->owner.release(*permit);
  delete permit;
}

Result<> BlockingIo::check(const Options& options) {
  return rules_for(options).map([](const auto& /*rules*/) {});
}

Result<BlockingIo*> BlockingIo::start(const Options& options) {
  const auto rules = rules_for(options);
  if (!rules) return fail(rules.error());
  std::vector<std::unique_ptr<io::Loop>> loops(
      options.threads > 0 ? options.threads : std::min(io::usable_cores(), kMostThreadsByDefault));
  for (std::unique_ptr<io::Loop>& each : loops) {
    auto loop = io::make_loop(io::make_epoll_loop);
    if (!loop) return fail(loop.error());
    each = std::move(*loop);
  }
  return new BlockingIo(*rules, std::move(loops));
}

BlockingIo::BlockingIo(const std::shared_ptr<const RuleSet>& rules,
                       std::vector<std::unique_ptr<io::Loop>> loops)
    : rules_(rules),
      buffer_memory_(buffer_memory_for(rules->options().buffer_memory)),
      devices_(rules->options()) {
  for (std::unique_ptr<io::Loop>& loop : loops) {
    io_threads_.push_back(
        std::make_unique<IoThread>(*this, std::move(loop), buffer_memory_ / 2 / loops.size()));
  }
}

BlockingIo::~BlockingIo() = default;

Result<> BlockingIo::reconfigure(const Options& options) {
  return rules_for(options).map([this](const auto& rules) {
    const std::lock_guard lock(reconfigure_mutex_);
    put_in_force(*rules, rules_.get()->dynamic_classes());
  });
}

// With the lock held.
void BlockingIo::put_in_force(const RuleSet& rules, const std::vector<DynamicClass>& classes) {
  const std::shared_ptr<const RuleSet> whole = rules.with_classes(classes);
  devices_.reconfigure(whole->options());
  for (const auto& each : io_threads_) {
    each->loop->post([&qos = each->qos, whole] { qos.replace(whole); });
  }
  rules_.set(whole);
}

Result<BlockingIo::PermitPtr> BlockingIo::admit(Open open, bool may_refuse) {
  const std::shared_ptr<const RuleSet> rules = rules_.get();
  const Identity& client = *open.client;
  Result<FileQos> qos = rules->classify(client, open.target, users_);
  if (!qos && !may_refuse) {
    qos = rules->classify(client, RequestTarget::of(open.target.path(), "").value(), users_);
  }
  if (!qos) return fail(qos.error());
  if (const auto made = rules->missing_class(*qos)) {
    const std::lock_guard lock(reconfigure_mutex_);
    put_in_force(*rules_.get(), {*made});
  }
  Result<KeyedCounter::Entry> for_file = quotas_.add_file(*rules, client);
  if (!for_file && may_refuse) return fail(for_file.error());

  const std::lock_guard lock(mutex_);
  if (!connections_.contains(open.connection)) {
    Result<KeyedCounter::Entry> counted = quotas_.add_connection(*rules, client);
    if (!counted && may_refuse) return fail(counted.error());
    const ClientReport report{.address = client.address,
                              .protocol = "xrootd",
                              .user = client.user(),
                              .tag = open.connection,
                              .connected_at = io::Clock::now()};
    connections_[open.connection] = {report, std::move(counted).value_or(KeyedCounter::Entry())};
  }
  ++connections_[open.connection].report.open_files;
  PermitPtr permit(new Permit{*this, std::move(open), std::move(*qos),
                              std::move(for_file).value_or(KeyedCounter::Entry())});
  permits_.insert(permit.get());
  return permit;
}

BlockingFile& BlockingIo::attach(Permit& permit, int fd) {
  const bool is_written = fd >= 0 && (fcntl(fd, F_GETFL) & O_ACCMODE) != O_RDONLY;
  std::unique_ptr<BlockingFile> file;
  if (const bool has_room = local_files_++ < most_local_files();
      Result<io::File> own = reopen(has_room ? fd : -1, is_written)) {
    file = make_local(permit, std::move(*own), is_written);
  } else {
    --local_files_;
    io::Loop& loop = *io_threads_.front()->loop;
    struct stat about{};
    const bool is_regular = fstat(fd, &about) == 0 && S_ISREG(about.st_mode);
    Device& device =
        is_regular ? devices_.find(about.st_dev, loop) : devices_.find_origin("", loop);
    const std::uint64_t object = is_regular ? io::File::object_of(about.st_dev, about.st_ino)
                                            : std::hash<std::string>()(permit.open.target.path());
    file = std::make_unique<BlockingFile>(setup_for(permit, device, object));
  }
  // The open may have emptied it.
  if (is_written) file->note_change();
  const std::lock_guard lock(mutex_);
  return *(permit.file = std::move(file));
}

// A connection can hold several threads, with asynchronous requests or with further streams.
BlockingFile::Setup BlockingIo::setup_for(const Permit& permit, Device& device,
                                          std::uint64_t object) {
  return {device,
          object,
          revisions_.of(object),
          permit.qos,
          rules_,
          permit.open.has_client_left,
          parked_threads_,
          2 * rules_.get()->bounds_of(*permit.open.client).connections};
}

std::unique_ptr<BlockingFile> BlockingIo::make_local(Permit& permit, io::File file,
                                                     bool is_written) {
  IoThread& home = *io_threads_[attached_++ % io_threads_.size()];
  Device& device = devices_.find(file.device(), *home.loop);
  const std::uint64_t object = file.object();
  RevisionCounters::Counter& revision = revisions_.of(object);
  const bool is_settled = file.is_settled() && !is_written;
  const bool is_new = is_written && file.size() == 0;
  const std::shared_ptr<ScheduledFile> scheduled(
      new ScheduledFile{std::make_shared<const io::File>(std::move(file)),
                        permit.open.target.path(), threads_, device, permit.qos, revision,
                        is_settled, is_new},
      [this](ScheduledFile* last_use) { threads_.submit([last_use] { delete last_use; }); });
  prepare_for_io(*scheduled, is_written, permit.open.target.announced_size(), cache_policy_,
                 warm_files_);

  std::unique_lock lock(mutex_);
  has_closed_.wait(lock, [&] { return !is_written || closing_ < kMaxClosingFiles; });
  const auto on_closed = [this] {
    const std::lock_guard inner_lock(mutex_);
    --closing_;
    --local_files_;
    has_closed_.notify_all();
  };
  return std::make_unique<LocalFile>(setup_for(permit, device, object), home.resources, scheduled,
                                     on_closed);
}

void BlockingIo::release(Permit& permit) {
  std::unique_lock lock(mutex_);
  permits_.erase(&permit);
  const auto connection = connections_.find(permit.open.connection);
  if (permit.file) {
    const auto [class_name, traffic] = permit.file->traffic();
    closed_traffic_[class_name] += traffic;
    connection->second.report.traffic += traffic;
    if (permit.file->reads_ahead()) ++closing_;
  }
  if (--connection->second.report.open_files == 0) connections_.erase(connection);
  lock.unlock();
  if (permit.file) permit.file->close();
}

ServerReport BlockingIo::report(bool with_clients) const {
  ServerReport report =
      ServerReport::of(rules_.get()->options().policy, io_threads_.front()->loop->engine());
  {
    const std::lock_guard lock(mutex_);
    LoopReport all{"ready", closed_traffic_};
    std::map<std::string, Traffic> by_connection;
    for (const Permit* each : permits_) {
      if (!each->file) continue;
      const auto [class_name, traffic] = each->file->traffic();
      all.traffic[class_name] += traffic;
      if (with_clients) by_connection[each->open.connection] += traffic;
    }
    for (auto each = connections_.begin(); with_clients && each != connections_.end(); ++each) {
      all.clients.emplace_back(each->second.report).traffic += by_connection[each->first];
    }
    report.add(std::move(all));
    report.connections = connections_.size();
    report.open_files = permits_.size();
  }
  report.add(devices_);
  users_.report(report);
  report.threads = io_threads_.size();
  report.read_ahead_bytes = read_ahead_.taken();
  return report;
}

}  // namespace nrs::server
