#include <deque>
#include <future>

#include "io/src/thread.hpp"
#include "server/src/cluster/member_agent.hpp"
#include "server/src/daemon/admin.hpp"
#include "server/src/daemon/worker.hpp"
#include "server/src/http/tpc_policy.hpp"

namespace nrs::server {
namespace {

using Loops = std::vector<std::unique_ptr<io::Loop>>;

// `fixed` has the options that only a restart changes.
Result<ConfigSnapshot> load_config(Options options, const Options& fixed,
                                   const io::Endpoint& address) {
  options.registry = fixed.registry;
  if (const Result<> sound = TpcPolicy::check(options.tpc); !sound) return fail(sound.error());
  auto access = AccessControl::create(options.access);
  if (!access) return fail(access.error());
  if (fixed.writable && !fixed.anyone_may_write && !io::is_loopback(address) &&
      !(*access)->is_guarded()) {
    return fail(std::errc::invalid_argument,
                "whoever reaches {} could change files; restrict that, or set anyone-may-write",
                address.to_string());
  }
  return RuleSet::create(std::move(options)).map([&](const auto& rules) {
    return ConfigSnapshot{rules, *access};
  });
}

// For the options that only a restart changes. The address is yet to get its port.
Result<Subscriptions::Config> check_fixed_options(const Options& options) {
  if (options.overload_wait <= Duration::zero()) {
    return fail(std::errc::invalid_argument, "overload-wait must be above 0");
  }
  if (options.copies.space > 0 && options.managers.empty()) {
    return fail(std::errc::invalid_argument, "copy-space needs a manager");
  }
  if (const Result<> sound = Stager::check(options.stage); !sound) return fail(sound.error());
  const auto addresses =
      io::Endpoint::parse(options.listen, xroot::kDefaultPort).and_then(io::resolve);
  if (!addresses) return fail(addresses.error());
  auto pool =
      Subscriptions::Config::parse(options.managers, options.redirector, options.public_name);
  if (!pool) return pool;
  pool->address = io::to_endpoint(addresses->front());
  pool->is_writable = options.writable;
  pool->stages = !options.stage.command.empty();
  pool->makes_copies = options.copies.space > 0;
  return pool;
}

struct MountedStorage {
  NameSpace names;
  std::optional<ScratchDirectory> for_replicas{};
};

Result<MountedStorage> open_storage(const Options& options) {
  auto names = NameSpace::create(options);
  if (!names) return fail(names.error());
  if (const Result<> sound = DeviceTable::check_profiles(options); !sound) {
    return fail(sound.error());
  }
  if (options.copies.space == 0) return MountedStorage{std::move(*names)};
  if (!options.copies.open) {
    return fail(std::errc::invalid_argument, "copies need a way to open files");
  }
  auto folder = ScratchDirectory::create(*names->first_directory()->directory());
  if (!folder) return fail_in("copy-space", folder.error());
  return MountedStorage{std::move(*names), std::move(*folder)};
}

}  // namespace

/// The first loop also accepts, and hands the connections to all loops in turn.
class Server::Running final : FileServiceHost, io::NonMovable {
 public:
  /// The last of `loops` is for the membership.
  Running(ConfigSnapshot config, MountedStorage storage, io::UniqueFd listener, Loops loops,
          const Subscriptions::Config& pool)
      : config_(std::move(config)),
        address_(pool.address),
        loops_(std::move(loops)),
        state_(config_.rules->options(), pool.public_address(), std::move(storage.names),
               std::move(storage.for_replicas), *this, *loops_.front()),
        acceptor_(
            *loops_.front(), std::move(listener), kMaxConnections,
            [this](io::UniqueFd socket, ConnectionSlot slot) {
              workers_[accepted_++ % workers_.size()].adopt(std::move(socket), std::move(slot));
            },
            [this] { all_ended_.set_value(); }) {
    apply_symlink_rule();
    const std::size_t threads = loops_.size() - 1;
    for (const auto& loop : std::span(loops_).first(threads)) {
      workers_.emplace_back(state_, *loop, threads, config_);
    }
    const LoadMeter meter(state_.options.overload_wait,
                          std::min(static_cast<unsigned>(threads), io::usable_cores()));
    membership_.emplace(*loops_.back(), pool, meter, state_.names, state_.stager.get(),
                        state_.devices, state_.redirector, [this](std::string_view state) {
                          for (Worker& worker : workers_) worker.announce(state);
                        });
    loops_.front()->post([this] { acceptor_.start(); });
  }

  // Every loop runs until all are drained, because each may keep time for a device of the others.
  ~Running() {
    Options unthrottled = options_in_force();
    unthrottled.limits.clear();
    unthrottled.user_limit = {};
    for (Rule& rule : unthrottled.rules) rule.user_limit.reset();
    if (unthrottled.policy.strict) unthrottled.policy.name = "frr";
    std::ignore = reschedule(std::move(unthrottled));
    if (membership_) membership_->send_clients_away(state_.options.drain_timeout);
    leave_pool();
    const std::future<void> ended = all_ended_.get_future();
    loops_.front()->post([this] {
      for (Worker& worker : workers_) worker.drain();
      acceptor_.stop();
    });
    ended.wait();
  }

  void set_draining(bool draining) { membership_.value().set_draining(draining); }

  Result<> reconfigure(const Options& options) {
    return load_config(options, state_.options, address_).map([this](const ConfigSnapshot& config) {
      const std::lock_guard lock(reconfigure_mutex_);
      put_in_force(*config.rules, config_.rules->dynamic_classes(), config.access);
    });
  }

  Result<> reschedule(Options options) {
    options.registry = state_.options.registry;
    return RuleSet::create(std::move(options)).map([this](const auto& rules) {
      const std::lock_guard lock(reconfigure_mutex_);
      put_in_force(*rules, config_.rules->dynamic_classes(), config_.access);
    });
  }

  Result<ServerReport> report(bool with_clients) {
    std::vector<std::future<LoopReport>> answers;
    ServerReport report;
    {
      // So that every loop answers for the same classes.
      const std::lock_guard lock(reconfigure_mutex_);
      report =
          ServerReport::of(config_.rules->options().policy, loops_[workers_.size() - 1]->engine());
      for (Worker& worker : workers_) answers.push_back(worker.report(with_clients));
    }
    for (std::future<LoopReport>& answer : answers) {
      if (answer.wait_until(report.at + std::chrono::seconds(2)) != std::future_status::ready) {
        return fail(std::errc::timed_out, "an event loop has not answered for 2 s");
      }
      report.add(answer.get());
    }
    report.add(state_.devices);
    state_.users.report(report);
    report.load = membership_.value().load();
    report.threads = workers_.size();
    report.connections = state_.connections.total();
    report.open_files = state_.opener.open_files();
    report.read_ahead_bytes = state_.read_ahead.taken();
    return report;
  }

 private:
  Options options_in_force() {
    const std::lock_guard lock(reconfigure_mutex_);
    return config_.rules->options();
  }

  // With the lock held.
  void put_in_force(const RuleSet& rules, const std::vector<DynamicClass>& dynamic_classes,
                    const std::shared_ptr<const AccessControl>& access) {
    config_ = {rules.with_classes(dynamic_classes), access};
    apply_symlink_rule();
    state_.devices.reconfigure(config_.rules->options());
    for (Worker& worker : workers_) worker.reconfigure(config_);
  }

  void add_class(const DynamicClass& made) override {
    const std::lock_guard lock(reconfigure_mutex_);
    put_in_force(*config_.rules, {made}, config_.access);
  }

  // A client that can move a symlink can aim it past the rules.
  void apply_symlink_rule() {
    const Options& fixed = state_.options;
    state_.names.follow_symlinks(fixed.follow_symlinks || !fixed.writable ||
                                 !config_.access->has_rules());
  }

  std::optional<io::Endpoint> redirector() override { return state_.redirector.state().redirector; }

  void announce_name(const std::string& path, NameChange change) override {
    const std::lock_guard lock(membership_mutex_);
    if (is_member_) membership_.value().announce_name(path, change);
  }

  void leave_pool() {
    {
      const std::lock_guard lock(membership_mutex_);
      is_member_ = false;
    }
    membership_.reset();
  }

  std::mutex reconfigure_mutex_;
  ConfigSnapshot config_;
  io::Endpoint address_;
  Loops loops_;
  ServerState state_;
  std::promise<void> all_ended_;
  Acceptor acceptor_;
  std::size_t accepted_ = 0;
  std::deque<Worker> workers_;
  std::optional<MemberAgent> membership_;
  std::mutex membership_mutex_;
  bool is_member_ = !state_.options.managers.empty();
};

Result<Server> Server::start(const Options& options) {
  auto pool = check_fixed_options(options);
  if (!pool) return fail(pool.error());
  auto config = load_config(options, options, pool->address);
  if (!config) return fail(config.error());
  auto storage = open_storage(options);
  if (!storage) return fail(storage.error());
  auto loops =
      io::Loop::create_many(1 + (options.threads > 0 ? options.threads : io::usable_cores()));
  if (!loops) return fail(loops.error());
  auto listener = io::listen_on(pool->address);
  if (!listener) return fail(listener.error());

  pool->address = io::local_endpoint(listener->get());
  auto running = std::make_unique<Running>(std::move(*config), std::move(*storage),
                                           std::move(*listener), std::move(*loops), *pool);
  return Server(std::move(running), pool->address.to_string());
}

Server::Server(std::unique_ptr<Running> running, std::string address)
    : running_(std::move(running)), address_(std::move(address)) {}
Server::Server(Server&& other) noexcept = default;
Server& Server::operator=(Server&& other) noexcept = default;
Server::~Server() = default;

Result<> Server::reconfigure(const Options& options) {
  if (!running_) return fail(std::errc::operation_canceled, "the server has stopped");
  return running_->reconfigure(options);
}

Result<Stats> Server::stats() const {
  if (!running_) return fail(std::errc::operation_canceled, "the server has stopped");
  return running_->report(/*with_clients=*/false).map(&ServerReport::to_stats);
}

Result<> Server::set_draining(bool draining) {
  if (!running_) return fail(std::errc::operation_canceled, "the server has stopped");
  running_->set_draining(draining);
  return {};
}

void Server::stop() { running_.reset(); }

Result<> check_options(const Options& options) {
  return check_fixed_options(options)
      .and_then([&](const auto& pool) { return load_config(options, options, pool.address); })
      .map([](const ConfigSnapshot&) {});
}

Result<> check_directories(const Options& options) {
  return NameSpace::create(options).and_then(
      [&](const NameSpace&) { return DeviceTable::check_profiles(options); });
}

Result<ServerReport> ServerAdmin::report(const Server& server, bool with_clients) {
  return server.running_->report(with_clients);
}

Result<> ServerAdmin::reschedule(Server& server, const Options& options) {
  return server.running_->reschedule(options);
}

}  // namespace nrs::server
