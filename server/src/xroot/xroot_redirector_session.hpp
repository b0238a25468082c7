#pragma once

#include "server/src/cluster/redirect_service.hpp"
#include "server/src/xroot/xroot_connection.hpp"

namespace nrs::server {

/// One client's xroot connection to a redirector.
class XrootRedirectorSession final : public XrootConnection {
 public:
  XrootRedirectorSession(XrootFrontend& frontend, RedirectService& service, io::UniqueFd socket,
                         ConnectionSlot slot);

  /// Tells the client to come back with what it is waiting for, and ends.
  void drain() override;

 private:
  [[nodiscard]] bool has_room(std::string_view next) const override;
  void serve(const xroot::RequestHeader& header, std::string_view payload) override;
  [[nodiscard]] bool has_answered_all() const override { return held_.empty(); }
  bool finish_pending() override { return true; }

  /// Nothing if a member has to answer.
  std::optional<Result<std::string>> answer_for_pool(const xroot::RequestHeader& header,
                                                     std::string_view payload);
  void answer(xroot::StreamId id, const Result<Route>& route);

  RedirectService& service_;
  std::optional<io::Endpoint> reached_at_;  // only at a supervisor
  PendingLookups::HeldQueries held_;
};

}  // namespace nrs::server
