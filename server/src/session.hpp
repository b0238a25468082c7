#pragma once

#include "server/src/commands.hpp"
#include "server/src/conversation.hpp"
#include "server/src/reads.hpp"

namespace nrs::server {

/// One client's connection to a file server. It hands the requests to Reads and Commands.
class Session final : public Conversation {
 public:
  Session(Context& context, io::UniqueFd socket, OnEnded on_ended);

  /// The context has a new rulebook.
  void on_reconfigured() { reads_.on_reconfigured(); }

 private:
  [[nodiscard]] bool has_room(std::string_view next) const override;
  void on_login(const xroot::Parameters& login) override;
  void serve(const xroot::RequestHeader& header, std::string_view payload) override;
  void advance() override;
  [[nodiscard]] bool has_answered_all() const override;
  bool wind_up() override;

  WayBack& way_back_;
  FileTable files_;
  Reads reads_;
  Commands commands_;
};

}  // namespace nrs::server
