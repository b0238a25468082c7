#include "server/src/cluster/manager.hpp"

#include <algorithm>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "server/src/base/identity.hpp"
#include "server/src/base/log.hpp"
#include "server/src/base/request_target.hpp"

namespace nrs::server {
namespace {

constexpr std::chrono::seconds kHelloTimeout{10};

// Each member is asked for its load every second. Counting questions rather than time means that
// a pause of our own condemns nobody.
constexpr std::chrono::seconds kPollInterval{1};
constexpr unsigned kUnansweredIfSilent = 3;
constexpr unsigned kUnansweredIfLost = 30;

Member member_from(const cms::Login& login, const std::string& host) {
  const std::string_view name =
      io::query_value(login.environment, Subscriptions::kNameKey).value_or("");
  Member member{.address = {io::is_host_name(name) ? std::string(name) : host, login.data_port},
                .is_supervisor = (login.mode & cms::Login::kManager) != 0,
                .exports = {},
                .free_mib = login.free_mib,
                .min_free_mib = login.min_free_mib,
                .is_suspended = (login.mode & cms::Login::kSuspended) != 0};
  member.total_gib = login.total_gib;
  member.used_percent = static_cast<std::uint8_t>(std::min<unsigned>(login.used_percent, 100));
  member.makes_copies = io::query_value(login.environment, Subscriptions::kCopiesKey).has_value();
  const bool stages = (login.mode & cms::Login::kNoStaging) == 0;
  for (const std::string_view line : io::split(login.exports, "\n")) {
    const std::vector<std::string_view> words = io::split(line, " \t");
    const auto prefix = RequestTarget::parse(words.size() >= 2 ? words[1] : "");
    if (prefix) {
      member.exports.push_back({prefix->path(), words[0].find('w') != std::string::npos,
                                stages && words[0].find('s') != std::string::npos});
    }
  }
  member.is_nrsd = login.id.find(Subscriptions::kOwnMark) != std::string::npos;
  if (member.exports.empty()) member.exports.push_back({"/"});
  return member;
}

// Our own nodes state a name if they want one. On loopback, all would be "localhost".
bool needs_host_name(const cms::Message& hello, const std::string& host) {
  const auto login = cms::Login::decode(hello.body);
  return login && login->id.find(Subscriptions::kOwnMark) == std::string::npos &&
         !io::is_loopback({host});
}

Failure refuse_link(ClusterLink& link, std::string_view why) {
  link.send(cms::refusal(why));
  return fail(std::errc::permission_denied, "{}", why);
}

}  // namespace

Manager::Manager(io::Loop& loop, io::BufferPool& buffers, PendingLookups& lookups,
                 Subscriptions& managers, io::Endpoint address)
    : loop_(loop),
      buffers_(buffers),
      lookups_(lookups),
      pool_(lookups.pool()),
      managers_(managers),
      address_(std::move(address)) {}

io::Detached Manager::run_link(io::UniqueFd socket, [[maybe_unused]] ConnectionSlot counted) {
  const std::string host = io::peer_endpoint(socket.get()).host;

  ClusterLink link(loop_, buffers_, std::move(socket));
  links_.insert(&link);
  // A host that is not allowed is not waited for, so that it cannot use up the links.
  const bool is_allowed = std::ranges::any_of(
      limits_.networks, [&](const Subnet& network) { return network.contains(host); });
  io::Timer timeout([&] { link.close("it has not logged in in time"); });
  loop_.arm(timeout, kHelloTimeout);
  Result<cms::Message> message;
  if (is_allowed) {
    message = co_await link.receive();
  } else {
    message = refuse_link(link, fmt::format("{} is not in an allowed network", host));
  }
  timeout.cancel();

  std::string host_name;
  if (message && needs_host_name(*message, host)) {
    host_name = co_await resolvers_.run(loop_, [&] { return Identity(host).host_name(); });
  }
  const Result<Slot> slot =
      message ? admit(link, host, host_name, *message) : fail(message.error());
  if (!slot) log(Level::kWarning, "refusing a subscriber at {}: {}", host, slot.error().message);
  // Another may be given the slot meanwhile.
  while (slot && lookups_.link(*slot) == &link) {
    message = co_await link.receive();
    if (lookups_.link(*slot) != &link) break;
    const Result<> handled = message ? handle(*slot, *message) : fail(message.error());
    if (!handled) dismiss(*slot, handled.error().message);
  }
  co_await link.finish("it is no member");
  links_.erase(&link);
}

Result<Slot> Manager::admit(ClusterLink& link, const std::string& host,
                            const std::string& host_name, const cms::Message& hello) {
  const auto login = cms::Login::decode(hello.body);
  if (hello.code != cms::Code::kLogin || !login) {
    return refuse_link(link, "this port is for the cms protocol");
  }
  const bool has_role = (login->mode & (cms::Login::kServer | cms::Login::kManager)) != 0;
  if ((login->mode & cms::Login::kDirector) != 0 || !has_role || login->data_port == 0) {
    return refuse_link(link, "only servers and supervisors may subscribe");
  }
  Member member = member_from(*login, host);
  member.host_name = host_name;
  if (member.address == address_) return refuse_link(link, "a redirector cannot manage itself");
  if (io::is_loopback(member.address) && !io::is_loopback(address_)) {
    log(Level::kWarning, "{} subscribes over loopback, so only clients on this host can reach it",
        member.address.to_string());
  }
  if (const Result<> room = make_room(link, member); !room) return fail(room.error());

  const cms::Login reply{
      .id = "m-nrs nrs",
      .environment = fmt::format("{}={}", Subscriptions::kRedirectorKey, address_.to_string())};
  link.send(reply.encode());
  log(Level::kInfo, "{} has joined as a {}", member.address.to_string(),
      member.is_supervisor ? "supervisor" : "server");
  const Slot slot = pool_.join(std::move(member));
  lookups_.link(slot) = &link;
  link_states_[slot] = {login->cms_port};
  on_members_changed();
  return slot;
}

// A supervisor takes the place of a server, which can then subscribe to it.
Result<> Manager::make_room(ClusterLink& link, const Member& joining) {
  const Slots twin = slots_where(
      pool_.present(), [&](Slot slot) { return pool_.member(slot).address == joining.address; });
  if (twin != 0) {
    if (!pool_.member(first_of(twin)).is_silent) {
      return refuse_link(link, fmt::format("{} is a member already", joining.address.to_string()));
    }
    dismiss(first_of(twin), "it has subscribed again");
  }
  if (static_cast<std::size_t>(std::popcount(pool_.present())) < limits_.max_members) return {};
  const Slots servers =
      slots_where(pool_.present(), [&](Slot slot) { return !pool_.member(slot).is_supervisor; });
  if (!joining.is_supervisor || servers == 0) {
    link.send(referral());
    return fail(std::errc::no_space_on_device, "all places are taken; it is sent to a supervisor");
  }
  const Slot displaced = first_of(servers);
  lookups_.link(displaced)->send(referral());
  dismiss(displaced, "a supervisor takes its place");
  return {};
}

// Each begins with another supervisor, so that they fill evenly.
cms::Message Manager::referral() {
  std::vector<std::string> supervisors;
  for_each_slot(pool_.present(), [&](Slot slot) {
    const Member& member = pool_.member(slot);
    if (!member.is_supervisor) return;
    supervisors.push_back(
        io::Endpoint{member.address.host, link_states_[slot].cms_port}.to_string());
  });
  if (!supervisors.empty()) {
    const auto turn = static_cast<std::ptrdiff_t>(referrals_++ % supervisors.size());
    std::ranges::rotate(supervisors, supervisors.begin() + turn);
  }
  return cms::try_instead(supervisors);
}

void Manager::dismiss(Slot slot, const std::string& why) {
  if (!is_stopping_) {
    log(Level::kInfo, "{} has left: {}", pool_.member(slot).address.to_string(), why);
  }
  std::exchange(lookups_.link(slot), nullptr)->stop_receiving(why);
  pool_.leave(slot);
  on_members_changed();
}

void Manager::on_members_changed() {
  lookups_.on_members_changed();
  managers_.report();
  managers_.retract_answers();
}

Result<> Manager::handle(Slot slot, const cms::Message& message) {
  using cms::Code;
  link_states_[slot].unanswered = 0;
  if (message.code == Code::kHave || message.code == Code::kGone) return on_path(slot, message);
  if (message.code == Code::kDisconnect) return fail(std::errc::connection_reset, "it asked to");

  Member member = pool_.member(slot);
  if (std::exchange(member.is_silent, false)) {
    log(Level::kInfo, "{} answers again", member.address.to_string());
  }
  if (message.code == Code::kLoad || message.code == Code::kAvailable) {
    const bool has_load = message.code == Code::kLoad;
    const auto usage = (has_load ? cms::Usage::decode : cms::Usage::decode_space)(message.body);
    if (!usage) return fail_in("it has sent", usage.error());
    member.free_mib = usage->free_mib;
    member.used_percent = usage->used_percent;
    if (has_load) member.load = usage->load;
  } else if (message.code == Code::kStatus) {
    if ((message.modifier & cms::kStatusSuspend) != 0) member.is_suspended = true;
    if ((message.modifier & cms::kStatusResume) != 0) {
      member.is_suspended = false;
      // A stock node names the port of its data server here, which may have been restarted.
      if (message.tag > 0) member.address.port = static_cast<std::uint16_t>(message.tag);
    }
    if ((message.modifier & cms::kStatusReset) != 0) {
      pool_.forget_files(slot);
      on_members_changed();
    }
  }
  pool_.update(slot, std::move(member));
  return {};
}

Result<> Manager::on_path(Slot slot, const cms::Message& message) {
  const Result<std::string> text = cms::text_of(message);
  if (!text) return fail_in("it has sent", text.error());
  const auto target = RequestTarget::parse(*text);
  if (!target) return {};
  if (message.code == cms::Code::kHave) {
    // A stock server says this of a file that it has yet to stage, and takes clients all the same.
    const bool is_pending =
        (message.modifier & cms::kHavePending) != 0 && pool_.member(slot).is_supervisor;
    if (pool_.have(slot, target->path(), is_pending)) {
      managers_.tell_all(cms::with_path(cms::Code::kHave, cms::kHaveOnline, target->path()));
    }
    lookups_.on_path_changed(target->path());
  } else if (pool_.gone(slot, target->path())) {
    managers_.tell_all(cms::with_path(cms::Code::kGone, 0, target->path()));
  }
  return {};
}

void Manager::tick() {
  for_each_slot(pool_.present(), [this](Slot slot) {
    const unsigned unanswered = link_states_[slot].unanswered++;
    if (unanswered >= kUnansweredIfLost) {
      dismiss(slot, "it has been silent for too long");
      return;
    }
    if (unanswered >= kUnansweredIfSilent && !pool_.member(slot).is_silent) {
      Member member = pool_.member(slot);
      log(Level::kWarning, "{} does not answer, and gets no clients", member.address.to_string());
      member.is_silent = true;
      pool_.update(slot, std::move(member));
    }
    lookups_.link(slot)->send({cms::Code::kUsage});
  });
  loop_.arm(tick_, kPollInterval);
}

void Manager::stop() {
  is_stopping_ = true;
  tick_.cancel();
  for (ClusterLink* link : links_) link->close("we are stopping");
}

}  // namespace nrs::server
