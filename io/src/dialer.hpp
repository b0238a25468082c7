#pragma once

#include "io/src/socket.hpp"
#include "io/src/task.hpp"

namespace nrs::io {

/// Makes outgoing connections, one at a time. Destroy it only when no dial() is under way.
class Dialer : Pinned {
 public:
  /// `timeout` is for the name, and again for each of its addresses.
  Dialer(Loop& loop, Clock::duration timeout) : loop_(loop), timeout_(timeout), changed_(loop) {}

  /// `from` is the address of this host to connect from, if it matters.
  Task<Result<UniqueFd>> dial(Endpoint server, std::string from = {});
  /// This dial() fails soon, and later ones at once.
  void cancel();

 private:
  Task<Result<std::vector<Address>>> find_addresses(const Endpoint& server);

  Loop& loop_;
  Clock::duration timeout_;
  Signal changed_;
  bool cancelled_ = false;
  int result_ = 0;
  Operation connect_{[this](int result) {
    result_ = result;
    changed_.notify();
  }};
};

}  // namespace nrs::io
