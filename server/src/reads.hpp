#pragma once

#include <list>
#include <string_view>

#include "server/src/lane.hpp"
#include "server/src/read_ahead.hpp"
#include "server/src/replies.hpp"
#include "server/src/splice_guard.hpp"

namespace nrs::server {

/// The reads, page reads and vector reads of one connection.
///
/// A request is cut into pieces only as fast as the connection's memory credit and its class's
/// limit allow, and pieces become frames only as fast as the socket takes them. Requests take turns
/// at both steps.
class Reads final : Pacer::Client, io::Pinned {
 public:
  /// `on_change` is deferred when advance() has work to do.
  Reads(Context& context, const FileTable& files, ReadAhead& read_ahead, Trace& trace,
        Replies& replies, io::Job& on_change);

  void add_read(xroot::StreamId id, const xroot::Element& range, bool is_paged);
  void add_vector_read(xroot::StreamId id, std::string_view elements);
  /// It is never deferred. `length` is above 0 and under 2 GiB.
  void add_bare_read(std::shared_ptr<OpenFile> file, std::uint64_t offset, std::uint32_t length,
                     Transfer::Outlet& outlet);

  /// Whether a read of `length` bytes could have spliced data.
  bool may_splice(OpenFile& file, std::uint64_t length);
  void advance();
  /// Drops all requests, and withdraws their pieces from the scheduler.
  void abandon();

  /// The client understands an answer that is announced first and sent later.
  void allow_early_replies() { may_reply_early_ = true; }
  void on_reconfigured();

  [[nodiscard]] bool full() const {
    return count_ + guard_.size() >= (context_.memory.is_scarce() ? kReadsIfScarce : kMaxReads);
  }
  [[nodiscard]] bool full_of_ranges() const {
    return ranges_ >= (context_.memory.is_scarce() ? kReadsIfScarce : kMaxRanges);
  }
  [[nodiscard]] std::uint64_t bytes_read() const { return bytes_read_; }
  [[nodiscard]] bool all_answered() const { return count_ + guard_.size() == 0; }

 private:
  friend struct Transfer;

  /// What all lanes of small reads, or all others, have together.
  struct Group {
    io::List<Transfer, Deliverable> deliverable;
    std::size_t claimed = 0;
  };

  Group& group_of(const Lane& lane) { return lane.kind.is_small ? small_ : bulk_; }

  Transfer& take_transfer();
  Result<> add_range(Transfer& transfer, const xroot::Element& range);
  void admit(Transfer& transfer, xroot::StreamId id, const Result<>& valid);
  Lane& choose_lane(const Transfer& transfer);
  std::uint64_t splice_end_of(const Transfer& transfer);

  [[nodiscard]] bool has_work() const override;
  std::size_t start_work() override;
  [[nodiscard]] bool can_issue(const Lane& lane) const;
  std::size_t issue_piece(Transfer& transfer);
  Piece::Route put_off_dispatch(Device& device);
  bool accept_at_device(Transfer& transfer, const OpenFile& file);
  void count_issued(Transfer& transfer, const Piece& piece, bool is_from_device);
  bool may_take_buffer(std::uint32_t size);
  bool has_room_for(const Transfer& transfer, const Piece& piece);
  [[nodiscard]] bool is_next_in_lane(const Transfer& transfer, const Piece& piece) const;
  void on_parked();
  void cut_to_fit(Transfer& transfer, Piece& piece);
  [[nodiscard]] bool holds_data() const;
  void resume_parked();
  void on_fetched(Transfer& transfer, Piece& piece);

  void deliver();
  void deliver_frame(Transfer& transfer);
  void requeue(Transfer& transfer);
  void on_tick();

  void end(Transfer& transfer);
  void release(Transfer& transfer, Piece& piece);
  void release_if_spent(Transfer& transfer);

  Context& context_;
  const FileTable& files_;
  Replies& replies_;
  io::Job& on_change_;
  ReadAhead& read_ahead_;
  Trace& trace_;
  SpliceGuard guard_{context_.loop, context_.sockets, replies_, on_change_};
  MemoryBudget::Holder holder_{context_.memory, replies_.stream(), [this] { return holds_data(); }};

  io::List<Transfer> transfers_;
  std::size_t count_ = 0;
  std::size_t ranges_ = 0;
  std::uint64_t bytes_read_ = 0;
  std::list<Lane> lanes_;
  Group small_;
  Group bulk_;

  Device* undispatched_ = nullptr;
  bool has_parked_ = false;
  bool lacks_buffer_ = false;  // until the next advance()
  bool may_reply_early_ = false;
  io::Timer tick_{[this] { on_tick(); }};
  io::Timer retry_{[this] { context_.loop.defer(on_change_); }};
};

}  // namespace nrs::server
