#pragma once

#include "io/src/loop.hpp"

namespace nrs::server {

/// Limits what a loop copies from the page cache in one turn, and shares that among connections in
/// rotation. The data is then still in the processor's cache when the next turn sends it.
class CopyLimiter : io::NonMovable {
 public:
  static constexpr std::size_t kBytesPerTurn = 128 << 10;

  class Copier : public io::ListHook<CopyLimiter> {
   public:
    [[nodiscard]] virtual bool has_work() const = 0;
    /// Starts about kBytesPerTurn of copies at most, and returns how much it did start.
    virtual std::size_t start_work() = 0;

   protected:
    ~Copier() = default;
  };

  explicit CopyLimiter(io::Loop& loop) : loop_(loop) {}

  /// Lets `copier` work, now or in a later turn, until it has no more.
  void offer(Copier& copier) {
    line_up(copier);
    serve();
  }

 private:
  void line_up(Copier& copier) {
    if (!copier.is_linked() && copier.has_work()) waiting_.push_back(copier);
  }

  void serve() {
    while (spent_ < kBytesPerTurn && !waiting_.empty()) {
      Copier& copier = io::take_front(waiting_);
      spent_ += copier.start_work();
      line_up(copier);
    }
    if (spent_ > 0) loop_.defer(next_turn_);
  }

  io::Loop& loop_;
  io::List<Copier, CopyLimiter> waiting_;
  std::size_t spent_ = 0;
  io::DeferredCall next_turn_{[this] {
    spent_ = 0;
    serve();
  }};
};

}  // namespace nrs::server
