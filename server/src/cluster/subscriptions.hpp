#pragma once

#include <list>

#include "io/src/dialer.hpp"
#include "server/src/cluster/cluster_link.hpp"

namespace nrs::server {

/// Where clients reach a node that listens at `own`. `public_name` is empty, HOST or HOST:PORT.
inline io::Endpoint advertised(const io::Endpoint& own, const std::string& public_name) {
  return public_name.empty() ? own : io::Endpoint::parse(public_name, own.port).value_or(own);
}

/// What a subscriber's managers ask of it. All calls come from the subscriptions' loop.
class ClusterNode {
 public:
  struct State {
    cms::Usage usage;
    std::uint32_t total_gib = 0;
    bool is_suspended = false;
  };

  /// As the modifier of a kHave.
  enum class Has : std::uint8_t {
    kNo = 0,
    kReady = cms::kHaveOnline,
    kPending = cms::kHavePending
  };

  virtual ~ClusterNode() = default;
  [[nodiscard]] virtual State state() const = 0;
  /// `done` runs exactly once, on that loop.
  virtual void find(const std::string& path, bool refresh, std::function<void(Has)> done) = 0;
  /// Has the path fetched from mass storage, if it is missing and the node can. `done` as above.
  virtual void stage(const std::string& path, std::function<void()> done) = 0;
  /// A manager has taken it, and may have said where clients reach the redirector.
  virtual void on_subscribed() {}
};

/// Keeps a node subscribed to each of its managers, whatever happens to them. Call it only on its
/// loop.
class Subscriptions : io::NonMovable {
 public:
  struct Config {
    std::vector<io::Endpoint> managers;
    /// Where clients reach the managers, if the operator has said.
    std::optional<io::Endpoint> redirector;
    /// Where this node listens for clients.
    io::Endpoint address{};
    bool is_writable = false;
    bool stages = false;
    bool makes_copies = false;
    /// For a supervisor.
    std::optional<std::uint16_t> cms_port{};
    std::string public_name{};

    static Result<Config> parse(const std::vector<std::string>& managers,
                                std::string_view redirector, const std::string& public_name);
    [[nodiscard]] io::Endpoint public_address() const { return advertised(address, public_name); }
  };

  /// Our managers say in this key of their login where clients reach them.
  static constexpr std::string_view kRedirectorKey = "nrs.redirector";
  /// And our members say in this one by what name.
  static constexpr std::string_view kNameKey = "nrs.name";
  /// This one is there if the member makes replicas.
  static constexpr std::string_view kCopiesKey = "nrs.copies";
  /// What the id of each of our nodes has in it.
  static constexpr std::string_view kOwnMark = "-nrs@";

  Subscriptions(io::Loop& loop, io::BufferPool& buffers, ClusterNode& node, Config config);

  void start();
  /// Tells the managers if the node's state has changed. Call it several times a second.
  void report();
  void tell_all(const cms::Message& message);
  /// Makes the managers forget which files they have been told of.
  void retract_answers();
  /// `on_stopped` runs when nothing is under way any more.
  void stop(std::function<void()> on_stopped);

  /// Where a client can be sent back to, if a manager is there to take it.
  [[nodiscard]] std::optional<io::Endpoint> redirector() const;

 private:
  struct Subscription {
    Subscription(io::Loop& loop, io::Endpoint its_root);

    io::Endpoint root;
    io::Dialer dialer;
    std::optional<io::Endpoint> manager;  // the root, or a supervisor that it has named
    std::shared_ptr<ClusterLink> link;
    bool is_joined = false;
    bool has_asked = false;                  // since its answers were last retracted
    std::optional<io::Endpoint> redirector;  // as the manager gives it
    io::Clock::time_point last_heard;
    ClusterNode::State reported;
    std::vector<io::Endpoint> to_try;
  };

  io::Detached stay_subscribed(Subscription& each);
  io::Task<std::string> run_link(Subscription& each);
  Result<> take_login_reply(Subscription& each, const cms::Message& reply);
  Result<> handle(Subscription& each, const cms::Message& message);
  static Result<> take_referral(Subscription& each, const cms::Message& message);
  void answer_state(const std::shared_ptr<ClusterLink>& link, const cms::Message& question);
  void prepare(const cms::Message& message);
  void end_question();
  [[nodiscard]] cms::Login login(const ClusterNode::State& state) const;
  [[nodiscard]] io::Endpoint next_manager(Subscription& each) const;

  io::Loop& loop_;
  io::BufferPool& buffers_;
  ClusterNode& node_;
  Config config_;
  std::list<Subscription> subscriptions_;
  std::size_t running_ = 0;
  std::size_t questions_ = 0;
  io::AsyncCondition changed_;
  std::function<void()> on_stopped_;
};

}  // namespace nrs::server
