#pragma once

#include "io/src/loop.hpp"

namespace nrs::server {

/// Limits what a loop copies from the page cache in one turn, and shares that among connections in
/// rotation. The data is then still in the processor's cache when the next turn sends it.
class CopyLimiter : io::Pinned {
 public:
  static constexpr std::size_t kBytesPerTurn = 128 << 10;

  class Client : public io::Link<CopyLimiter> {
   public:
    [[nodiscard]] virtual bool has_work() const = 0;
    /// Starts about kBytesPerTurn of copies at most, and returns how much it did start.
    virtual std::size_t start_work() = 0;

   protected:
    ~Client() = default;
  };

  explicit CopyLimiter(io::Loop& loop) : loop_(loop) {}

  /// Lets `client` work, now or in a later turn, until it has no more.
  void offer(Client& client) {
    line_up(client);
    serve();
  }

 private:
  void line_up(Client& client) {
    if (!client.is_linked() && client.has_work()) waiting_.push_back(client);
  }

  void serve() {
    while (spent_ < kBytesPerTurn && !waiting_.empty()) {
      Client& client = io::take_front(waiting_);
      spent_ += client.start_work();
      line_up(client);
    }
    if (spent_ > 0) loop_.defer(next_turn_);
  }

  io::Loop& loop_;
  io::List<Client, CopyLimiter> waiting_;
  std::size_t spent_ = 0;
  io::Job next_turn_{[this] {
    spent_ = 0;
    serve();
  }};
};

}  // namespace nrs::server
