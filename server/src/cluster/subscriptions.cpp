#include "server/src/cluster/subscriptions.hpp"

#include <algorithm>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "server/src/base/log.hpp"
#include "server/src/base/request_target.hpp"

namespace nrs::server {
namespace {

using namespace std::chrono_literals;
using cms::Code;

constexpr auto kJoinTimeout = 10s;
constexpr io::Clock::duration kFirstPause = 100ms;
constexpr io::Clock::duration kLongestPause = 2s;
// Ours asks every second, and a stock one every minute.
constexpr auto kOurManagerIsLate = 3s;
constexpr auto kOurManagerIsLost = 30s;
constexpr auto kStockManagerIsLost = 10min;
// Past this, the managers' messages wait.
constexpr std::size_t kMaxQuestions = 65'536;
constexpr std::size_t kMaxToTry = 256;
// With less room than this, a server gets no new files.
constexpr std::uint32_t kMinFreeMib = 256;
constexpr int kLoadStep = 2;

bool differs(const cms::Usage& a, const cms::Usage& b) {
  const bool is_at_an_end = a.load == 0 || a.load == 100;
  return std::abs(a.load - b.load) >= (is_at_an_end ? 1 : kLoadStep) ||
         a.used_percent != b.used_percent ||
         (a.free_mib > kMinFreeMib) != (b.free_mib > kMinFreeMib);
}

}  // namespace

Result<Subscriptions::Config> Subscriptions::Config::parse(const std::vector<std::string>& managers,
                                                           std::string_view redirector,
                                                           const std::string& public_name) {
  constexpr std::size_t kMaxManagers = 16;
  Config config;
  const auto named = io::Endpoint::parse(public_name, xroot::kDefaultPort);
  if (!public_name.empty() && (!named || !io::is_host_name(named->host) || named->port == 0)) {
    return fail(std::errc::invalid_argument,
                "public-name: '{}' is not a host name, or one with a port", public_name);
  }
  config.public_name = public_name;
  for (const std::string& text : managers) {
    const auto manager = io::Endpoint::parse(text, cms::kDefaultPort);
    if (!manager) return fail_in("manager", manager.error());
    if (std::ranges::count(config.managers, *manager) == 0) config.managers.push_back(*manager);
  }
  if (config.managers.size() > kMaxManagers) {
    return fail(std::errc::invalid_argument, "there can be {} managers at most", kMaxManagers);
  }
  if (redirector.empty()) return config;
  const auto address = io::Endpoint::parse(redirector, xroot::kDefaultPort);
  if (!address) return fail_in("redirector", address.error());
  config.redirector = *address;
  return config;
}

Subscriptions::Subscription::Subscription(io::Loop& loop, io::Endpoint its_root)
    : root(std::move(its_root)), dialer(loop, kJoinTimeout) {}

Subscriptions::Subscriptions(io::Loop& loop, io::BufferPool& buffers, ClusterNode& node,
                             Config config)
    : loop_(loop), buffers_(buffers), node_(node), config_(std::move(config)), changed_(loop) {
  for (const io::Endpoint& manager : config_.managers) subscriptions_.emplace_back(loop, manager);
}

void Subscriptions::start() {
  for (Subscription& each : subscriptions_) stay_subscribed(each);
}

io::Detached Subscriptions::stay_subscribed(Subscription& each) {
  ++running_;
  io::Timer pause([this] { changed_.notify(); });
  std::string last_complaint;
  for (io::Clock::duration delay = kFirstPause; !on_stopped_;) {
    each.manager = next_manager(each);
    const std::string why = co_await run_link(each);
    const std::string complaint = fmt::format("{}: {}", each.manager->to_string(), why);
    each.manager.reset();
    if (std::exchange(each.is_joined, false)) {
      delay = kFirstPause;
      last_complaint.clear();
    } else if (each.to_try.empty()) {
      each.dialer.skip_address();
    }
    if (!on_stopped_ && std::exchange(last_complaint, complaint) != complaint) {
      log(Level::kWarning, "not subscribed to {}; trying again", complaint);
    }
    loop_.arm(pause, each.to_try.empty() ? delay : kFirstPause);
    if (each.to_try.empty()) delay = std::min(2 * delay, kLongestPause);
    while (pause.armed() && !on_stopped_) co_await changed_.wait();
  }
  while (questions_ > 0) co_await changed_.wait();
  if (--running_ == 0) on_stopped_();
}

// Two managers may name the same supervisor, which takes a node only once.
io::Endpoint Subscriptions::next_manager(Subscription& each) const {
  while (!each.to_try.empty()) {
    io::Endpoint next = std::move(each.to_try.back());
    each.to_try.pop_back();
    if (std::ranges::count(subscriptions_, next, &Subscription::manager) == 0) return next;
  }
  return each.root;
}

// Gives the reason why it has ended.
io::Task<std::string> Subscriptions::run_link(Subscription& each) {
  // A manager sends clients to the address that it sees.
  const std::string from = io::is_wildcard(config_.address) ? "" : config_.address.host;
  auto socket = co_await each.dialer.dial(*each.manager, from);
  if (!socket || on_stopped_) co_return socket ? "" : socket.error().message;
  each.link = std::make_shared<ClusterLink>(loop_, buffers_, std::move(*socket));
  each.reported = node_.state();
  each.link->send(login(each.reported).encode());

  io::Timer silence([&] { each.link->close("it has fallen silent"); });
  loop_.arm(silence, kJoinTimeout);
  Result<> going;
  while (going) {
    while (questions_ >= kMaxQuestions && !on_stopped_) co_await changed_.wait();
    const Result<cms::Message> message = co_await each.link->receive();
    if (!message) {
      going = fail(message.error());
    } else {
      going = each.is_joined ? handle(each, *message) : take_login_reply(each, *message);
    }
    each.last_heard = io::Clock::now();
    loop_.arm(silence, each.redirector ? kOurManagerIsLost : kStockManagerIsLost);
  }
  silence.cancel();
  const std::shared_ptr<ClusterLink> link = std::move(each.link);
  co_return co_await link->finish(going.error().message);
}

cms::Login Subscriptions::login(const ClusterNode::State& state) const {
  using cms::Login;
  const bool is_supervisor = config_.cms_port.has_value();
  std::string environment;
  if (!config_.public_name.empty()) {
    environment += fmt::format("&{}={}", kNameKey, config_.public_address().host);
  }
  if (config_.makes_copies) environment += fmt::format("&{}=1", kCopiesKey);
  return {.mode = Login::kServer | (config_.stages ? 0 : Login::kNoStaging) |
                  (is_supervisor ? Login::kManager : 0) |
                  (state.is_suspended ? Login::kSuspended : 0),
          .process = static_cast<std::uint32_t>(getpid()),
          .total_gib = state.total_gib,
          .free_mib = state.usage.free_mib,
          .min_free_mib = kMinFreeMib,
          .used_percent = state.usage.used_percent,
          .data_port = config_.public_address().port,
          .cms_port = config_.cms_port.value_or(0),
          .id = fmt::format("{}{}{} nrs", is_supervisor ? 'u' : 's', kOwnMark,
                            config_.address.to_string()),
          // Whether a supervisor can take a write shows in its free space.
          .exports = fmt::format("{}{} /", is_supervisor || config_.is_writable ? "w" : "r",
                                 config_.stages ? "s" : ""),
          .environment = environment};
}

Result<> Subscriptions::take_login_reply(Subscription& each, const cms::Message& reply) {
  if (reply.code == Code::kTry) return take_referral(each, reply);
  if (reply.code == Code::kError) {
    return fail(std::errc::permission_denied, "it refuses: {}", cms::reason_of(reply));
  }
  if (reply.code == Code::kAuthenticate) {
    return fail(std::errc::not_supported, "it requires authentication, which nrs does not support");
  }
  const auto login = cms::Login::decode(reply.body);
  if (reply.code != Code::kLogin || !login) {
    return fail(std::errc::protocol_error, "it does not speak cms; is that its port for clients?");
  }
  each.redirector.reset();
  if (const auto given = io::query_value(login->environment, kRedirectorKey)) {
    if (const auto address = io::Endpoint::parse(*given, xroot::kDefaultPort)) {
      each.redirector = {io::is_wildcard(*address) ? each.manager->host : address->host,
                         address->port};
    }
  }
  each.is_joined = true;
  each.last_heard = io::Clock::now();
  each.to_try.clear();
  each.link->send(each.reported.usage.encode());
  log(Level::kInfo, "subscribed to {}", each.manager->to_string());
  node_.on_subscribed();
  return {};
}

Result<> Subscriptions::handle(Subscription& each, const cms::Message& message) {
  switch (message.code) {
    case Code::kPing: each.link->send({Code::kPong}); break;
    case Code::kUsage: each.link->send(node_.state().usage.encode()); break;
    case Code::kSpace: each.link->send(node_.state().usage.encode_space()); break;
    case Code::kState:
      each.has_asked = true;
      answer_state(each.link, message);
      break;
    case Code::kPrepare: prepare(message); break;
    case Code::kTry: return take_referral(each, message);
    case Code::kDisconnect: return fail(std::errc::connection_reset, "it has asked us to leave");
    default: break;  // the rest are forwarded changes, which need no answer
  }
  return {};
}

Result<> Subscriptions::take_referral(Subscription& each, const cms::Message& message) {
  const std::string list = cms::text_of(message).value_or("");
  std::vector<std::string_view> names = io::split(list, " \n");
  // The last is tried first, so those of this level come before those of the one above.
  std::ranges::reverse(names);
  for (const std::string_view name : names) {
    const auto manager = io::Endpoint::parse(name, cms::kDefaultPort);
    if (manager && each.to_try.size() < kMaxToTry) each.to_try.push_back(*manager);
  }
  return fail(std::errc::no_space_on_device, "it is full{}",
              names.empty() ? ", and has no supervisor" : "");
}

void Subscriptions::answer_state(const std::shared_ptr<ClusterLink>& link,
                                 const cms::Message& question) {
  const Result<std::string> path = cms::text_of(question);
  const auto target = path.and_then(RequestTarget::parse);
  if (!target || (question.modifier & cms::kStateNoReply) != 0) return;
  ++questions_;
  // The answer names the path as the question did.
  node_.find(
      target->path(), (question.modifier & cms::kStateRefresh) != 0,
      [this, weak = std::weak_ptr(link), path = *path, tag = question.tag](ClusterNode::Has has) {
        if (const auto alive = weak.lock(); alive && has != ClusterNode::Has::kNo) {
          alive->send(cms::with_path(Code::kHave, static_cast<std::uint8_t>(has), path, tag));
        }
        end_question();
      });
}

void Subscriptions::prepare(const cms::Message& message) {
  const auto target = cms::path_to_prepare(message).and_then(RequestTarget::parse);
  if (!target || (message.modifier & cms::kPrepareStages) == 0) return;
  ++questions_;
  node_.stage(target->path(), [this] { end_question(); });
}

void Subscriptions::end_question() {
  if (questions_-- == kMaxQuestions || on_stopped_) changed_.notify();
}

void Subscriptions::report() {
  const ClusterNode::State state = node_.state();
  for (Subscription& each : subscriptions_) {
    if (!each.is_joined || !each.link) continue;
    if (differs(state.usage, each.reported.usage)) {
      each.link->send(state.usage.encode());
      each.reported.usage = state.usage;
    }
    if (std::exchange(each.reported.is_suspended, state.is_suspended) != state.is_suspended) {
      each.link->send(
          {Code::kStatus, state.is_suspended ? cms::kStatusSuspend : cms::kStatusResume});
    }
  }
}

void Subscriptions::tell_all(const cms::Message& message) {
  for (const Subscription& each : subscriptions_) {
    if (each.is_joined && each.link) each.link->send(message);
  }
}

// Only those that have asked, so that a ring of managers cannot pass this round for ever.
void Subscriptions::retract_answers() {
  for (Subscription& each : subscriptions_) {
    if (std::exchange(each.has_asked, false) && each.link) {
      each.link->send({Code::kStatus, cms::kStatusReset});
    }
  }
}

std::optional<io::Endpoint> Subscriptions::redirector() const {
  for (const Subscription& each : subscriptions_) {
    if (!each.is_joined || !each.link) continue;
    if (each.redirector && io::Clock::now() > each.last_heard + kOurManagerIsLate) continue;
    if (config_.redirector || each.redirector) {
      return config_.redirector ? config_.redirector : each.redirector;
    }
  }
  return std::nullopt;
}

void Subscriptions::stop(std::function<void()> on_stopped) {
  on_stopped_ = std::move(on_stopped);
  for (Subscription& each : subscriptions_) {
    each.dialer.cancel();
    if (each.link) each.link->close("we are leaving");
  }
  changed_.notify();
  if (running_ == 0) on_stopped_();
}

}  // namespace nrs::server
