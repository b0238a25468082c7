#pragma once

#include <vector>

#include "server/src/piece.hpp"

namespace nrs::server {

class Lane;
class Reads;
struct Unissued;
struct Deliverable;

/// One read or vector read request, from its arrival until its last piece has ended.
struct Transfer final : Piece::Owner, io::Link<>, io::Link<Unissued>, io::Link<Deliverable> {
  struct Range {
    std::shared_ptr<OpenFile> file;
    xroot::Element element;
  };

  void on_fetched(Piece& piece) override;
  bool has_room() override;
  [[nodiscard]] bool takes_pipes() const override { return !is_paged; }
  [[nodiscard]] bool all_issued() const { return progress.next_range == ranges.size(); }
  [[nodiscard]] const Range& next_range() const { return ranges[progress.next_range]; }

  Reads* reads = nullptr;
  Lane* lane = nullptr;
  xroot::StreamId id = 0;
  bool is_vector = false;
  bool is_paged = false;
  Time deadline;  ///< only if its lane has one

  struct Progress {
    std::size_t next_range = 0;
    std::size_t issued_bytes = 0;
    unsigned silent_ticks = 0;
    /// The client was told to expect a late answer, so every frame goes inside an attention.
    bool announced = false;
    bool replying = false;
    /// The reply is complete or unwanted; only busy pieces remain.
    bool ended = false;
  } progress;

  /// A plain read has one range, which shrinks as pieces are cut from its front.
  std::vector<Range> ranges;
  io::List<Piece> pieces;  ///< in the order of the reply
};

}  // namespace nrs::server
