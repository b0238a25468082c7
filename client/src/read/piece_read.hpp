#pragma once

#include <list>

#include "client/src/logic/split.hpp"
#include "client/src/requests/remote_file.hpp"

namespace nrs::client {

/// Reads one piece from one server, in as many requests as that server's limits call for.
class PieceRead : public std::enable_shared_from_this<PieceRead>, io::NonMovable {
 public:
  class Listener {
   public:
    virtual ~Listener() = default;
    virtual void on_deferred(PieceRead& piece_read) = 0;
    virtual void on_piece_read(PieceRead& piece_read) = 0;
  };

  /// The extents of `piece` point into `ranges`. With `own_buffer` it leaves that memory alone.
  PieceRead(std::uint64_t id, const RemoteFile& file, const Piece& piece,
            std::span<const Range> ranges, bool own_buffer);

  /// The piece read keeps itself alive until it has ended, which may be before this returns.
  void start(std::weak_ptr<Listener> listener);
  /// Drops the data still to come. Returns true if a write is under way; then `on_released` runs
  /// when that has been cut short.
  bool abandon(const std::function<void()>& on_released);
  /// Copies from its own buffer, if it has one.
  void deliver() const;

  [[nodiscard]] std::uint64_t id() const { return id_; }
  [[nodiscard]] const std::optional<Error>& failure() const { return failure_; }
  /// Where the server has sent us, if that is why it has failed.
  [[nodiscard]] const std::optional<Redirect>& redirect() const { return redirect_; }

 private:
  struct Part final : DataReceiver {
    explicit Part(PieceRead& whole) : owner(whole) {}
    void deferred() override;
    PieceRead& owner;
  };

  void on_answer(const Part& part, const Result<ReplyEnd>& answer);

  std::uint64_t id_;
  std::shared_ptr<Connection> connection_;
  std::weak_ptr<Listener> listener_;
  std::list<Part> parts_;
  std::size_t unanswered_ = 0;
  std::optional<Error> failure_;
  std::optional<Redirect> redirect_;

  std::vector<std::byte> buffer_;
  std::vector<std::span<std::byte>> destinations_;  // of the buffer's bytes, in order
};

}  // namespace nrs::client
