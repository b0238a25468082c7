#pragma once

#include <string_view>

#include "server/src/context.hpp"
#include "server/src/replies.hpp"

namespace nrs::server {

/// The reads and vector reads of one connection.
///
/// A request is cut into pieces only as fast as the connection's memory credit allows, and pieces
/// become frames only as fast as the socket takes them. Requests take turns at both steps, and
/// small ones have a lane of their own.
class Reads final : Pacer::Client, io::Pinned {
 public:
  /// `on_change` is deferred when advance() has work to do.
  Reads(Context& context, const FileTable& files, Replies& replies, io::Job& on_change);

  void add_read(xroot::StreamId id, const xroot::Element& range);
  void add_vector_read(xroot::StreamId id, std::string_view elements);

  void advance();
  /// Drops all requests, and withdraws their pieces from the scheduler.
  void abandon();

  [[nodiscard]] bool full() const { return count_ >= kMaxReads || ranges_ >= kMaxRanges; }
  [[nodiscard]] bool idle() const { return count_ == 0; }

 private:
  friend struct Transfer;

  struct Lane {
    io::List<Transfer, Unissued> unissued;
    io::List<Transfer, Deliverable> deliverable;
    std::size_t claimed = 0;
  };

  Lane& lane_of(const Transfer& transfer) { return transfer.is_small ? small_ : bulk_; }

  Result<> add_range(Transfer& transfer, const xroot::Element& range);
  void admit(Transfer& transfer, xroot::StreamId id, const Result<>& valid);

  [[nodiscard]] bool has_work() const override { return can_issue(small_) || can_issue(bulk_); }
  std::size_t start_work() override { return issue(small_) + issue(bulk_); }
  [[nodiscard]] bool can_issue(const Lane& lane) const;
  std::size_t issue(Lane& lane);
  std::size_t issue_piece(Transfer& transfer);
  void on_fetched(Transfer& transfer, Piece& piece);

  void deliver();
  void deliver_frame(Transfer& transfer);
  bool send_segment(Transfer& transfer);
  bool send_elements(Transfer& transfer);
  void requeue(Transfer& transfer);

  void end(Transfer& transfer);
  void release(Transfer& transfer, Piece& piece);
  void release_if_spent(Transfer& transfer);

  Context& context_;
  const FileTable& files_;
  Replies& replies_;
  io::Job& on_change_;

  io::List<Transfer> transfers_;
  std::size_t count_ = 0;
  std::size_t ranges_ = 0;
  Lane small_;
  Lane bulk_;
};

}  // namespace nrs::server
