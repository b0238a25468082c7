#include <future>

#include <nrs/server/redirector.hpp>

#include "io/src/fail.hpp"
#include "io/src/thread.hpp"
#include "server/src/acceptor.hpp"
#include "server/src/cluster/manager.hpp"
#include "server/src/http/http_visit.hpp"
#include "server/src/inspection.hpp"
#include "server/src/limits.hpp"
#include "server/src/log.hpp"
#include "server/src/target.hpp"

namespace nrs::server {
namespace {

constexpr std::chrono::milliseconds kReportInterval{250};
constexpr std::chrono::seconds kFarewellTimeout{2};

Result<Manager::Admission> check(const RedirectorOptions& options) {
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
  Manager::Admission admission{{}, options.max_members};
  const std::vector<std::string> loopback{"127.0.0.0/8", "::1"};
  for (const std::string& text : options.allow.empty() ? loopback : options.allow) {
    const auto network = Network::parse(text);
    if (!network) return fail_in("allow", network.error());
    admission.networks.push_back(*network);
  }
  return admission;
}

Result<io::UniqueFd> listen_at(std::string_view address, std::uint16_t default_port) {
  return io::Endpoint::parse(address, default_port).and_then(io::listen_on);
}

}  // namespace

/// One loop does it all: a decision takes far less than the system calls around it.
class Redirector::Running final : Node, io::Pinned {
 public:
  Running(const RedirectorOptions& options, Manager::Admission admission,
          std::shared_ptr<const Gate> gate, const Subscriptions::Plan& plan,
          std::unique_ptr<io::Loop> loop, io::UniqueFd for_clients, io::UniqueFd for_members)
      : address(plan.address.to_string()),
        cms_address(io::local_endpoint(for_members.get()).to_string()),
        loop_(std::move(loop)),
        board_(*loop_, options),
        above_(*loop_, buffers_, *this, plan),
        manager_(*loop_, buffers_, board_, above_, plan.public_address()),
        venue_{*loop_,
               buffers_,
               connections_,
               std::move(gate),
               plan.managers.empty() ? xroot::Role::kManager : xroot::Role::kSupervisor,
               kFarewellTimeout},
        desk_{venue_, board_, above_, plan.public_name, own_queries_},
        clients_(*loop_, std::move(for_clients),
                 [this](io::UniqueFd socket) { receive(std::move(socket)); }),
        members_(*loop_, std::move(for_members),
                 [this](io::UniqueFd socket) { manager_.attend(std::move(socket)); }) {
    manager_.configure(std::move(admission));
    venue_.take_http = [this](HttpArrival arrival, Guest::OnEnded on_ended) {
      visits_.push_back(*new HttpVisit(desk_, std::move(arrival), std::move(on_ended)));
    };
    loop_->post([this] {
      clients_.start();
      members_.start();
      manager_.start();
      above_.start();
      if (desk_.is_supervisor()) report();
    });
    thread_ = io::start_thread("nrs-redirect", [this] { loop_->run(); });
  }

  ~Running() override {
    loop_->post([this] {
      clients_.stop();
      members_.stop();
      report_.cancel();
      for (Guest& visit : visits_) visit.drain();
      above_.stop([this] { count_end(); });
      Switchboard::dismiss(own_queries_);
      manager_.stop([this] { count_end(); });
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

  void configure(const RedirectorOptions& options, const Manager::Admission& admission,
                 const std::shared_ptr<const Gate>& gate) {
    loop_->post([=, this] {
      venue_.gate = gate;
      board_.pool().configure(options);
      manager_.configure(admission);
    });
  }

  using Reports = std::vector<MemberReport>;

  Reports members() {
    return call<Reports>([this](const auto& done) { done(board_.pool().report()); });
  }

  Reports explain(const std::string& path) {
    return call<Reports>([this, path](const auto& done) {
      board_.route({Query::Kind::kLocate, path, io::Clock::now()}, own_queries_,
                   [this, done](const Query& query, const Verdict&) {
                     done(board_.pool().explain(query.path, io::Clock::now()));
                   });
    });
  }

  const std::string address;
  const std::string cms_address;

 private:
  [[nodiscard]] State state() const override {
    const auto [load, free_mib, is_suspended] = board_.pool().summary();
    return {.usage = {static_cast<std::uint8_t>(load), 0, free_mib}, .is_suspended = is_suspended};
  }

  void find(const std::string& path, bool refresh, std::function<void(Has)> done) override {
    Query query{Query::Kind::kExists, path, io::Clock::now()};
    query.refresh = refresh;
    board_.route(std::move(query), own_queries_,
                 [done = std::move(done)](const Query&, const Verdict& verdict) {
                   const Has otherwise =
                       verdict.kind == Verdict::Kind::kBusy ? Has::kPending : Has::kNo;
                   done(verdict.kind == Verdict::Kind::kFound ? Has::kReady : otherwise);
                 });
  }

  void stage(const std::string& path, std::function<void()> done) override {
    board_.stage(path, own_queries_, done);
  }

  void report() {
    above_.report();
    loop_->arm(report_, kReportInterval);
  }

  void receive(io::UniqueFd socket) {
    if (unfinished_ - kParts >= kMaxConnections) {
      log(Level::kWarning, "refusing {}: there are {} connections already",
          io::peer_endpoint(socket.get()).to_string(), kMaxConnections);
      return;
    }
    ++unfinished_;
    visits_.push_back(*new Visit(desk_, std::move(socket), [this](Guest& ended) {
      delete &ended;
      count_end();
    }));
  }

  void count_end() {
    if (--unfinished_ == 0) loop_->stop();
  }

  static constexpr std::size_t kParts = 2;  // the subscriptions and the manager

  std::unique_ptr<io::Loop> loop_;
  io::BufferPool buffers_;
  Switchboard board_;
  Subscriptions above_;
  Manager manager_;
  Census connections_;
  Venue venue_;
  Switchboard::HeldQueries own_queries_;
  Visit::Desk desk_;
  Acceptor clients_;
  Acceptor members_;
  io::List<Guest> visits_;  // owned

  std::size_t unfinished_ = kParts;
  io::Timer report_{[this] { report(); }};
  std::jthread thread_;
};

Result<Redirector> Redirector::start(const RedirectorOptions& options) {
  auto admission = check(options);
  if (!admission) return fail(admission.error());
  auto gate = Gate::create(options.access);
  if (!gate) return fail(gate.error());
  auto plan = Subscriptions::Plan::parse(options.managers, options.redirector, options.public_name);
  if (!plan) return fail(plan.error());
  auto loop = io::Loop::create();
  if (!loop) return fail(loop.error());
  auto for_clients = listen_at(options.listen, xroot::kDefaultPort);
  if (!for_clients) return fail(for_clients.error());
  auto for_members = listen_at(options.cms_listen, cms::kDefaultPort);
  if (!for_members) return fail(for_members.error());

  plan->address = io::local_endpoint(for_clients->get());
  plan->cms_port = io::local_endpoint(for_members->get()).port;
  return Redirector(std::make_unique<Running>(options, std::move(*admission), std::move(*gate),
                                              *plan, std::move(*loop), std::move(*for_clients),
                                              std::move(*for_members)));
}

Redirector::Redirector(std::unique_ptr<Running> running) : running_(std::move(running)) {}
Redirector::Redirector(Redirector&& other) noexcept = default;
Redirector& Redirector::operator=(Redirector&& other) noexcept = default;
Redirector::~Redirector() = default;

const std::string& Redirector::address() const { return running_->address; }
const std::string& Redirector::cms_address() const { return running_->cms_address; }

Result<> Redirector::reconfigure(const RedirectorOptions& options) {
  const auto gate = Gate::create(options.access);
  if (!gate) return fail(gate.error());
  return check(options).map(
      [&](const Manager::Admission& admission) { running_->configure(options, admission, *gate); });
}

std::vector<MemberReport> Redirector::members() const { return running_->members(); }

Result<std::vector<MemberReport>> Redirector::explain(std::string_view path) const {
  return Target::parse(path).map(
      [&](const Target& target) { return running_->explain(target.path()); });
}

Result<> check_options(const RedirectorOptions& options) {
  return check(options)
      .and_then([&](const Manager::Admission&) { return Gate::create(options.access); })
      .and_then([&](const auto&) {
        return Subscriptions::Plan::parse(options.managers, options.redirector,
                                          options.public_name);
      })
      .map([](const Subscriptions::Plan&) {});
}

}  // namespace nrs::server
