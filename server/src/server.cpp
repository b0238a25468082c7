#include <condition_variable>
#include <deque>

#include <nrs/server/server.hpp>

#include "io/src/socket.hpp"
#include "io/src/thread.hpp"
#include "io/src/xroot/wire.hpp"
#include "server/src/acceptor.hpp"
#include "server/src/cluster/membership.hpp"
#include "server/src/inspection.hpp"
#include "server/src/log.hpp"
#include "server/src/worker.hpp"

namespace nrs::server {
namespace {

using Loops = std::vector<std::unique_ptr<io::Loop>>;

// `fixed` has the options that only a restart changes.
Result<Edition> make_edition(Options options, const Options& fixed, const io::Endpoint& address) {
  options.registry = fixed.registry;
  auto gate = Gate::create(options.access);
  if (!gate) return fail(gate.error());
  if (fixed.writable && !fixed.anyone_may_write && !io::is_loopback(address) &&
      !(*gate)->is_guarded()) {
    return fail(std::errc::invalid_argument,
                "whoever reaches {} could change files; restrict that, or set anyone-may-write",
                address.to_string());
  }
  return Rulebook::create(std::move(options)).map([&](const auto& rulebook) {
    return Edition{rulebook, *gate};
  });
}

// For the options that only a restart changes. The address is yet to get its port.
Result<Subscriptions::Plan> make_plan(const Options& options) {
  if (options.threads > kMaxThreads) {
    return fail(std::errc::invalid_argument, "there can be {} threads at most", kMaxThreads);
  }
  if (options.overload_wait <= Duration::zero()) {
    return fail(std::errc::invalid_argument, "overload-wait must be above 0");
  }
  if (options.buffer_memory > 0 && options.buffer_memory < kMinBufferMemory) {
    return fail(std::errc::invalid_argument, "buffer-memory must be {} MiB or more",
                kMinBufferMemory >> 20U);
  }
  if (options.copies.space > 0 && options.managers.empty()) {
    return fail(std::errc::invalid_argument, "copy-space needs a manager");
  }
  if (const Result<> sound = Stager::check(options.stage); !sound) return fail(sound.error());
  const auto addresses =
      io::Endpoint::parse(options.listen, xroot::kDefaultPort).and_then(io::resolve);
  if (!addresses) return fail(addresses.error());
  auto plan = Subscriptions::Plan::parse(options.managers, options.redirector, options.public_name);
  if (!plan) return plan;
  plan->address = io::to_endpoint(addresses->front());
  plan->is_writable = options.writable;
  plan->stages = !options.stage.command.empty();
  plan->makes_copies = options.copies.space > 0;
  return plan;
}

struct Holdings {
  NameSpace names;
  std::optional<Scratch> for_copies{};
};

Result<Holdings> open_holdings(const Options& options) {
  auto names = NameSpace::create(options);
  if (!names) return fail(names.error());
  if (const Result<> sound = DeviceTable::check_profiles(options); !sound) {
    return fail(sound.error());
  }
  if (options.copies.space == 0) return Holdings{std::move(*names)};
  if (!options.copies.open) {
    return fail(std::errc::invalid_argument, "copies need a way to open files");
  }
  auto folder = Scratch::create(*names->first_directory()->directory());
  if (!folder) return fail_in("copy-space", folder.error());
  return Holdings{std::move(*names), std::move(*folder)};
}

}  // namespace

/// The first loop also accepts, and deals the connections to all loops in turn.
class Server::Running final : Exchange, io::Pinned {
 public:
  /// The last of `loops` is for the membership.
  Running(Edition edition, Holdings holdings, io::UniqueFd listener, Loops loops,
          const Subscriptions::Plan& plan)
      : edition_(std::move(edition)),
        address_(io::local_endpoint(listener.get())),
        loops_(std::move(loops)),
        shared_(edition_.rulebook->options(), std::move(holdings.names),
                std::move(holdings.for_copies), *this, *loops_.front()),
        acceptor_(*loops_.front(), std::move(listener),
                  [this](io::UniqueFd socket) { deal(std::move(socket)); }) {
    apply_symlink_rule();
    for (const auto& loop : std::span(loops_).first(loops_.size() - 1)) {
      workers_.emplace_back(shared_, *loop, static_cast<std::uint16_t>(workers_.size()), edition_,
                            [this] { count_end(); });
    }
    membership_.emplace(shared_, *loops_.back(), plan,
                        std::min(static_cast<unsigned>(workers_.size()), io::usable_cores()));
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
    if (membership_) membership_->send_clients_away(shared_.options.drain_timeout);
    leave_pool();
    loops_.front()->post([this] {
      acceptor_.stop();
      for (Worker& worker : workers_) worker.drain();
      count_end();
    });
    std::unique_lock lock(mutex_);
    all_ended_.wait(lock, [this] { return sockets_ == 0; });
  }

  void set_draining(bool draining) { membership_.value().set_draining(draining); }

  Result<> reconfigure(const Options& options) {
    return make_edition(options, shared_.options, address_).map([this](const Edition& edition) {
      const std::lock_guard lock(reconfigure_mutex_);
      put_in_force(*edition.rulebook, edition_.rulebook->made_classes(), edition.gate);
    });
  }

  Result<> reschedule(Options options) {
    options.registry = shared_.options.registry;
    return Rulebook::create(std::move(options)).map([this](const auto& rulebook) {
      const std::lock_guard lock(reconfigure_mutex_);
      put_in_force(*rulebook, edition_.rulebook->made_classes(), edition_.gate);
    });
  }

  Result<ServerReport> report(bool with_clients) {
    std::vector<std::future<LoopReport>> answers;
    ServerReport report;
    {
      // So that every loop answers for the same classes.
      const std::lock_guard lock(reconfigure_mutex_);
      const PolicyConfig& policy = edition_.rulebook->options().policy;
      report = {io::Clock::now(), policy.name, loops_[workers_.size() - 1]->engine()};
      for (const ClassConfig& each : policy.classes) {
        report.classes.push_back({each.name, each.share});
      }
      for (Worker& worker : workers_) answers.push_back(worker.report(with_clients));
    }
    for (std::future<LoopReport>& answer : answers) {
      if (answer.wait_until(report.at + std::chrono::seconds(2)) != std::future_status::ready) {
        return fail(std::errc::timed_out, "an event loop has not answered for 2 s");
      }
      report.add(answer.get());
    }
    for (const auto& [name, device] : shared_.devices.reports()) {
      report.add({name, device.expected_wait, device.busy, device.profile}, device.classes);
    }
    shared_.users.report(report);
    report.load = membership_.value().load();
    report.threads = workers_.size();
    report.connections = shared_.connections.total();
    report.open_files = shared_.open_files.total();
    report.read_ahead_bytes = shared_.read_ahead.taken();
    return report;
  }

 private:
  Options options_in_force() {
    const std::lock_guard lock(reconfigure_mutex_);
    return edition_.rulebook->options();
  }

  // With the lock held.
  void put_in_force(const Rulebook& rulebook, const std::vector<MadeClass>& made_classes,
                    const std::shared_ptr<const Gate>& gate) {
    edition_ = {rulebook.with_classes(made_classes), gate};
    apply_symlink_rule();
    shared_.devices.reconfigure(edition_.rulebook->options());
    for (Worker& worker : workers_) worker.reconfigure(edition_);
  }

  void add_class(const MadeClass& made) override {
    const std::lock_guard lock(reconfigure_mutex_);
    put_in_force(*edition_.rulebook, {made}, edition_.gate);
  }

  // A client that can move a symlink can aim it past the rules.
  void apply_symlink_rule() {
    const Options& fixed = shared_.options;
    shared_.names.follow_symlinks(fixed.follow_symlinks || !fixed.writable ||
                                  !edition_.gate->has_rules());
  }

  void announce(std::string_view state) override {
    for (Worker& worker : workers_) worker.announce(state);
  }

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

  void hand_over(Binding binding) override {
    const std::lock_guard lock(mutex_);
    ++sockets_;
    workers_[Venue::number_of(binding.session) % workers_.size()].adopt(std::move(binding));
  }

  void end_session(const xroot::SessionId& id) override {
    workers_[Venue::number_of(id) % workers_.size()].end_session(id);
  }

  void deal(io::UniqueFd socket) {
    const std::lock_guard lock(mutex_);
    if (sockets_ > kMaxConnections) {
      log(Level::kWarning, "refusing {}: there are {} connections already",
          io::peer_endpoint(socket.get()).to_string(), kMaxConnections);
      return;
    }
    ++sockets_;
    workers_[dealt_++ % workers_.size()].adopt(std::move(socket));
  }

  void count_end() {
    const std::lock_guard lock(mutex_);
    if (--sockets_ == 0) all_ended_.notify_all();
  }

  std::mutex reconfigure_mutex_;
  Edition edition_;
  io::Endpoint address_;
  Loops loops_;
  Shared shared_;
  Acceptor acceptor_;
  std::size_t dealt_ = 0;

  std::mutex mutex_;
  std::condition_variable all_ended_;
  std::size_t sockets_ = 1;  // the connections and the listener

  std::deque<Worker> workers_;
  std::optional<Membership> membership_;
  std::mutex membership_mutex_;
  bool is_member_ = !shared_.options.managers.empty();
};

Result<Server> Server::start(const Options& options) {
  auto plan = make_plan(options);
  if (!plan) return fail(plan.error());
  auto edition = make_edition(options, options, plan->address);
  if (!edition) return fail(edition.error());
  auto holdings = open_holdings(options);
  if (!holdings) return fail(holdings.error());
  auto loops =
      io::Loop::create_many(1 + (options.threads > 0 ? options.threads : io::usable_cores()));
  if (!loops) return fail(loops.error());
  auto listener = io::listen_on(plan->address);
  if (!listener) return fail(listener.error());

  plan->address = io::local_endpoint(listener->get());
  auto running = std::make_unique<Running>(std::move(*edition), std::move(*holdings),
                                           std::move(*listener), std::move(*loops), *plan);
  return Server(std::move(running), plan->address.to_string());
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
  return make_plan(options)
      .and_then([&](const auto& plan) { return make_edition(options, options, plan.address); })
      .map([](const Edition&) {});
}

Result<> check_directories(const Options& options) {
  return NameSpace::create(options).and_then(
      [&](const NameSpace&) { return DeviceTable::check_profiles(options); });
}

Result<ServerReport> Inspector::report(const Server& server, bool with_clients) {
  return server.running_->report(with_clients);
}

Result<> Inspector::reschedule(Server& server, const Options& options) {
  return server.running_->reschedule(options);
}

}  // namespace nrs::server
