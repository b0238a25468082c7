#pragma once

#include "io/src/socket.hpp"
#include "io/src/task.hpp"

namespace nrs::io {

/// Makes outgoing connections, one at a time. Destroy it only when no dial() is under way.
class Dialer : NonMovable {
 public:
  /// How long one address of a name is waited for, while there are others to try.
  static constexpr std::chrono::seconds kTimeForOneAddress{10};

  /// `timeout` is for the name, and again for each of its addresses.
  Dialer(Loop& loop, Clock::duration timeout) : loop_(loop), timeout_(timeout), changed_(loop) {}

  /// `from` is the address of this host to connect from, if it matters.
  Task<Result<UniqueFd>> dial(Endpoint server, std::string from = {});
  /// Whether the name has addresses after the one that dial() has reached.
  [[nodiscard]] bool has_more_addresses() const { return reached_ + 1 < address_count_; }
  /// The program at that address is of no use, so the next dial() begins after it.
  void skip_address() { first_ = reached_ + 1; }
  /// This dial() fails soon, and later ones at once.
  void cancel();

 private:
  Task<Result<std::vector<Address>>> find_addresses(const Endpoint& server);

  Loop& loop_;
  Clock::duration timeout_;
  AsyncCondition changed_;
  bool cancelled_ = false;
  int result_ = 0;
  std::size_t first_ = 0;
  std::size_t reached_ = 0;
  std::size_t address_count_ = 0;
  Operation connect_{[this](int result) {
    result_ = result;
    changed_.notify();
  }};
};

}  // namespace nrs::io
