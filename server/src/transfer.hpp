#pragma once

#include <vector>

#include "server/src/piece.hpp"
#include "server/src/trace.hpp"

namespace nrs::server {

class Lane;
class Reads;
struct Unissued;
struct Deliverable;

/// One read or vector read request, from its arrival until its last piece has ended.
struct Transfer final : Piece::Owner, io::Link<>, io::Link<Unissued>, io::Link<Deliverable> {
  /// Takes the data of a read that is not answered in xroot's frames.
  class Outlet {
   public:
    /// `error` is an errno. The last is short at the end of the file.
    virtual void on_data(io::Payload data, int error, bool is_last) = 0;

   protected:
    ~Outlet() = default;
  };

  struct Range {
    std::shared_ptr<OpenFile> file;
    xroot::Element element;
  };

  void on_fetched(Piece& piece) override;
  bool has_room(const Piece& piece) override;
  void on_parked(Piece& piece) override;
  [[nodiscard]] bool takes_pipe(const Piece& piece) const override {
    return piece.end() <= splice_end;
  }
  [[nodiscard]] bool all_issued() const { return progress.next_range == ranges.size(); }
  [[nodiscard]] const Range& next_range() const { return ranges[progress.next_range]; }

  Reads* reads = nullptr;
  Lane* lane = nullptr;
  Outlet* outlet = nullptr;
  xroot::StreamId id = 0;
  bool is_vector = false;
  bool is_paged = false;
  /// Its file may be spliced up to this offset.
  std::uint64_t splice_end = 0;
  Time deadline;  ///< only if its lane has one

  struct Progress {
    std::size_t next_range = 0;
    std::size_t issued_bytes = 0;
    /// Where its last spliced byte is in the stream; 0 if it has none.
    std::uint64_t spliced_until = 0;
    unsigned silent_ticks = 0;
    /// The client was told to expect a late answer, so every frame goes inside an attention.
    bool announced = false;
    bool replying = false;
    /// The reply is complete or unwanted; only busy pieces remain.
    bool ended = false;
  } progress;

  /// A plain read has one range, which shrinks as pieces are cut from its front.
  std::vector<Range> ranges;
  /// As they were asked for; empty unless it is traced.
  std::vector<Trace::Extent> traced;
  Trace::Times times;
  io::List<Piece> pieces;  ///< in the order of the reply
};

}  // namespace nrs::server
