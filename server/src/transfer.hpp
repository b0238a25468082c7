#pragma once

#include <vector>

#include "server/src/piece.hpp"

namespace nrs::server {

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
  [[nodiscard]] bool all_issued() const { return next_range == ranges.size(); }

  Reads* reads = nullptr;
  xroot::StreamId id = 0;
  bool is_vector = false;
  bool is_small = false;
  /// The reply is complete or unwanted; only busy pieces remain.
  bool ended = false;
  /// A plain read has one range, which shrinks as pieces are cut from its front.
  std::vector<Range> ranges;
  std::size_t next_range = 0;
  io::List<Piece> pieces;  ///< in the order of the reply
};

}  // namespace nrs::server
