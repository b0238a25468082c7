#pragma once

#include <boost/container/small_vector.hpp>

#include "client/src/logic/split.hpp"
#include "client/src/requests/remote_file.hpp"

namespace nrs::client {

/// Reads one piece from one source. Each protocol has a subclass.
class PieceRead : public std::enable_shared_from_this<PieceRead>, io::NonMovable {
 public:
  class Listener {
   public:
    virtual ~Listener() = default;
    virtual void on_deferred(PieceRead& piece_read) = 0;
    virtual void on_piece_read(PieceRead& piece_read) = 0;
  };

  struct Task {
    std::uint64_t id;
    /// The read that the piece is of.
    std::uint64_t read;
    /// Its extents point into `ranges`.
    const Piece& piece;
    std::span<const Range> ranges;
    /// With this, the memory of `ranges` is left alone.
    bool own_buffer;
  };

  explicit PieceRead(const Task& task);
  virtual ~PieceRead() = default;

  /// It may end before this returns.
  void start(std::weak_ptr<Listener> listener);
  /// Drops the data still to come. Returns true if a write is under way; then `on_released` runs
  /// when that has been cut short.
  bool abandon(const std::function<void()>& on_released);
  /// Copies from its own buffer, if it has one.
  void deliver() const;

  [[nodiscard]] std::uint64_t id() const { return id_; }
  /// Where its bytes arrive. Once it is abandoned, that memory may be gone.
  [[nodiscard]] std::span<const Range> targets() const {
    return {targets_.data(), targets_.size()};
  }
  [[nodiscard]] bool is_abandoned() const { return is_abandoned_; }
  [[nodiscard]] const std::optional<Error>& failure() const { return failure_; }
  /// Where the server has sent us, if that is why it has failed.
  [[nodiscard]] virtual std::optional<Redirect> redirect() const { return std::nullopt; }
  /// It was abandoned in time not to be asked for, and has ended without an answer.
  [[nodiscard]] virtual bool is_withdrawn() const { return false; }

 protected:
  virtual void send() = 0;
  virtual bool stop_writing(const std::function<void()>& on_released) = 0;

  void report_deferred();
  void report_end(std::optional<Error> failure);

 private:
  std::uint64_t id_;
  std::weak_ptr<Listener> listener_;
  bool is_abandoned_ = false;
  std::optional<Error> failure_;

  boost::container::small_vector<Range, 1> targets_;
  std::vector<std::byte> buffer_;
  std::vector<std::span<std::byte>> destinations_;  // of the buffer's bytes, in order
};

}  // namespace nrs::client
