#include <future>

#include "io/src/thread.hpp"
#include "server/src/cluster/manager.hpp"
#include "server/src/daemon/admin.hpp"
#include "server/src/http/http_redirector_session.hpp"
#include "server/src/xroot/xroot_redirector_session.hpp"

namespace nrs::server {
namespace {

constexpr std::chrono::milliseconds kReportInterval{250};
constexpr std::chrono::seconds kDrainTimeout{2};

Result<Manager::Limits> check(const RedirectorOptions& options) {
  using std::chrono::milliseconds, std::chrono::seconds;
  if (options.max_members < 1 || options.max_members > kSlots) {
    return fail_invalid("max-members must be from 1 to 64");
  }
  if (options.fuzz > 100) return fail_invalid("fuzz must be from 0 to 100");
  if (options.max_load < 1 || options.max_load > 101) {
    return fail_invalid("max-load must be from 1 to 101");
  }
  if (options.interval < seconds(1) || options.interval > std::chrono::hours(24)) {
    return fail_invalid("interval must be from 1 s to 24 h");
  }
  // A client is held in silence meanwhile, and gives up on a server after a minute of that.
  if (options.lookup_delay < milliseconds(10) || options.lookup_delay > seconds(30)) {
    return fail_invalid("lookup-delay must be from 10 ms to 30 s");
  }
  Manager::Limits limits{{}, options.max_members};
  const std::vector<std::string> loopback{"127.0.0.0/8", "::1"};
  for (const std::string& text : options.allow.empty() ? loopback : options.allow) {
    const auto network = Subnet::parse(text);
    if (!network) return fail_in("allow", network.error());
    limits.networks.push_back(*network);
  }
  return limits;
}

Result<io::UniqueFd> listen_at(std::string_view address, std::uint16_t default_port) {
  return io::Endpoint::parse(address, default_port).and_then(io::listen_on);
}

}  // namespace

/// One loop does it all: a decision takes far less than the system calls around it.
class Redirector::Running final : ClusterNode, io::NonMovable {
 public:
  Running(const RedirectorOptions& options, Manager::Limits limits,
          std::shared_ptr<const AccessControl> access, const Subscriptions::Config& config,
          std::unique_ptr<io::Loop> loop, io::UniqueFd for_clients, io::UniqueFd for_members)
      : address(config.address.to_string()),
        cms_address(io::local_endpoint(for_members.get()).to_string()),
        loop_(std::move(loop)),
        lookups_(*loop_, options),
        managers_(*loop_, buffers_, *this, config),
        manager_(*loop_, buffers_, lookups_, managers_, config.public_address()),
        admission_{*loop_, by_address_, std::move(access)},
        xroot_{connections_, admission_,
               config.managers.empty() ? xroot::Role::kManager : xroot::Role::kSupervisor,
               config.public_name,
               [this](ClientHandover client) {
                 connections_.add<HttpRedirectorSession>(connections_, std::move(client), service_);
               }},
        clients_(
            *loop_, std::move(for_clients), kMaxConnections,
            [this](io::UniqueFd socket, ConnectionSlot slot) {
              connections_.add<XrootRedirectorSession>(xroot_, service_, std::move(socket),
                                                       std::move(slot));
            },
            [this] { count_end(); }),
        members_(*loop_, std::move(for_members), Manager::kMaxLinks,
                 std::bind_front(&Manager::run_link, &manager_), [this] { count_end(); }) {
    manager_.configure(std::move(limits));
    loop_->post([this] {
      clients_.start();
      members_.start();
      manager_.start();
      managers_.start();
      if (xroot_.role == xroot::Role::kSupervisor) report();
    });
    thread_ = io::start_thread("nrs-redirect", [this] { loop_->run(); });
  }

  ~Running() override {
    loop_->post([this] {
      clients_.stop();
      members_.stop();
      report_.cancel();
      connections_.drain();
      managers_.stop([this] { count_end(); });
      PendingLookups::dismiss(service_.background());
      manager_.stop();
    });
  }

  /// Runs `work` on the loop, and waits for the value that it passes to its argument.
  template <class Value, class Work>
  Value call(const Work& work) {
    const auto promise = std::make_shared<std::promise<Value>>();
    std::future<Value> future = promise->get_future();
    loop_->post([=] { work([promise](Value value) { promise->set_value(std::move(value)); }); });
    return future.get();
  }

  void configure(const RedirectorOptions& options, const Manager::Limits& limits,
                 const std::shared_ptr<const AccessControl>& access) {
    loop_->post([=, this] {
      admission_.access = access;
      lookups_.pool().configure(options);
      manager_.configure(limits);
    });
  }

  using Reports = std::vector<MemberReport>;

  Reports members() {
    return call<Reports>([this](const auto& done) { done(lookups_.pool().report()); });
  }

  Reports explain(const std::string& path) {
    return call<Reports>([this, path](const auto& done) {
      lookups_.route({RouteQuery::Kind::kLocate, path, io::Clock::now()}, service_.background(),
                     [this, done](const RouteQuery& query, const RouteDecision&) {
                       done(lookups_.pool().explain(query.path, io::Clock::now()));
                     });
    });
  }

  const std::string address;
  const std::string cms_address;

 private:
  [[nodiscard]] State state() const override {
    const auto [load, free_mib, is_suspended] = lookups_.pool().summary();
    return {.usage = {static_cast<std::uint8_t>(load), 0, free_mib}, .is_suspended = is_suspended};
  }

  void find(const std::string& path, bool refresh, std::function<void(Has)> done) override {
    RouteQuery query{RouteQuery::Kind::kExists, path, io::Clock::now()};
    query.refresh = refresh;
    lookups_.route(std::move(query), service_.background(),
                   [done = std::move(done)](const RouteQuery&, const RouteDecision& decision) {
                     const Has otherwise =
                         decision.kind == RouteDecision::Kind::kBusy ? Has::kPending : Has::kNo;
                     done(decision.kind == RouteDecision::Kind::kFound ? Has::kReady : otherwise);
                   });
  }

  void stage(const std::string& path, std::function<void()> done) override {
    lookups_.stage(path, service_.background(), done);
  }

  void report() {
    managers_.report();
    loop_->arm(report_, kReportInterval);
  }

  void count_end() {
    if (--unfinished_ == 0) loop_->stop();
  }

  std::unique_ptr<io::Loop> loop_;
  io::BufferPool buffers_;
  PendingLookups lookups_;
  Subscriptions managers_;
  Manager manager_;
  RedirectService service_{lookups_, managers_};
  KeyedCounter by_address_;
  AdmissionControl admission_;
  ConnectionSet connections_{*loop_, buffers_, kDrainTimeout};
  XrootFrontend xroot_;
  Acceptor clients_;
  Acceptor members_;
  unsigned unfinished_ = 3;  // the clients, the members and the subscriptions
  io::Timer report_{[this] { report(); }};
  std::jthread thread_;
};

Result<Redirector> Redirector::start(const RedirectorOptions& options) {
  auto limits = check(options);
  if (!limits) return fail(limits.error());
  auto access = AccessControl::create(options.access);
  if (!access) return fail(access.error());
  auto config =
      Subscriptions::Config::parse(options.managers, options.redirector, options.public_name);
  if (!config) return fail(config.error());
  auto loop = io::Loop::create();
  if (!loop) return fail(loop.error());
  auto for_clients = listen_at(options.listen, xroot::kDefaultPort);
  if (!for_clients) return fail(for_clients.error());
  auto for_members = listen_at(options.cms_listen, cms::kDefaultPort);
  if (!for_members) return fail(for_members.error());

  config->address = io::local_endpoint(for_clients->get());
  config->cms_port = io::local_endpoint(for_members->get()).port;
  return Redirector(std::make_unique<Running>(options, std::move(*limits), std::move(*access),
                                              *config, std::move(*loop), std::move(*for_clients),
                                              std::move(*for_members)));
}

Redirector::Redirector(std::unique_ptr<Running> running) : running_(std::move(running)) {}
Redirector::Redirector(Redirector&& other) noexcept = default;
Redirector& Redirector::operator=(Redirector&& other) noexcept = default;
Redirector::~Redirector() = default;

const std::string& Redirector::address() const { return running_->address; }
const std::string& Redirector::cms_address() const { return running_->cms_address; }

Result<> Redirector::reconfigure(const RedirectorOptions& options) {
  const auto access = AccessControl::create(options.access);
  if (!access) return fail(access.error());
  return check(options).map(
      [&](const Manager::Limits& limits) { running_->configure(options, limits, *access); });
}

std::vector<MemberReport> Redirector::members() const { return running_->members(); }

Result<std::vector<MemberReport>> Redirector::explain(std::string_view path) const {
  return RequestTarget::parse(path).map(
      [&](const RequestTarget& target) { return running_->explain(target.path()); });
}

Result<> check_options(const RedirectorOptions& options) {
  return check(options)
      .and_then([&](const Manager::Limits&) { return AccessControl::create(options.access); })
      .and_then([&](const auto&) {
        return Subscriptions::Config::parse(options.managers, options.redirector,
                                            options.public_name);
      })
      .map([](const Subscriptions::Config&) {});
}

}  // namespace nrs::server
