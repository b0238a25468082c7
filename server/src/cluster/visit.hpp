#pragma once

#include "server/src/cluster/subscription.hpp"
#include "server/src/cluster/switchboard.hpp"
#include "server/src/conversation.hpp"
#include "server/src/target.hpp"

namespace nrs::server {

/// One client's connection to a redirector.
class Visit final : public Conversation {
 public:
  /// What all visits share.
  struct Desk {
    Venue& venue;
    Switchboard& board;
    Subscriptions& above;
    std::string public_name;
    /// For look-ups that go on when their client has left.
    Switchboard::HeldQueries& background;
    std::chrono::system_clock::time_point started = std::chrono::system_clock::now();

    [[nodiscard]] bool is_supervisor() const { return venue.role == xroot::Role::kSupervisor; }
  };

  Visit(const Desk& desk, io::UniqueFd socket, OnEnded on_ended);

  /// Tells the client to come back with what it is waiting for, and ends.
  void drain() override;

  static Query query_for(Query::Kind kind, const Target& target);
  /// What to add to the path of a client that is sent to `member`.
  static std::string passed_on(const Member& member, const Query& query, const Verdict& verdict);

 private:
  [[nodiscard]] bool has_room(std::string_view next) const override;
  void serve(const xroot::RequestHeader& header, std::string_view payload) override;
  [[nodiscard]] bool has_answered_all() const override { return held_.empty(); }
  bool wind_up() override { return true; }

  std::optional<Result<std::string>> answer_for_pool(const xroot::RequestHeader& header,
                                                     std::string_view payload);
  Result<std::string> prepare(xroot::PrepareOptions options, std::string_view paths);
  void route(xroot::StreamId id, Query query, bool prefers_names);
  void answer(xroot::StreamId id, const Query& query, const Verdict& verdict, bool prefers_names);
  void answer_busy(xroot::StreamId id, const Query& query);
  [[nodiscard]] std::string list(const Query& query, Slots members, bool prefers_names) const;
  [[nodiscard]] Result<Target> allowed(std::string_view path, Action action) const;

  const Desk& desk_;
  io::Endpoint own_address_;
  Switchboard::HeldQueries held_;
};

}  // namespace nrs::server
