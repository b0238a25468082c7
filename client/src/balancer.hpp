#pragma once

#include <deque>
#include <optional>
#include <unordered_map>

#include "client/src/split.hpp"

namespace nrs::client {

using SourceId = std::size_t;
using ReadId = std::uint64_t;

/// Decides which source reads which piece of one file. It does no I/O: tell it what happened, then
/// call next() and next_outcome() until they give nothing.
///
/// Two sources are active; others stand by. A read is split between the two, and one that has run
/// out of work steals from the end of the other's queue. A source that fails is dropped for good:
/// its pieces go to the other, and one that stands by takes its place.
class Balancer {
 public:
  struct Assignment {
    SourceId source = 0;
    ReadId read = 0;
    Piece piece;
    bool stolen = false;
  };

  struct Outcome {
    ReadId read = 0;
    bool succeeded = false;
  };

  /// Sources are numbered from 0. Each reads up to `window` pieces at once.
  Balancer(std::size_t sources, std::size_t window);

  /// The source has opened the file.
  void source_ready(SourceId source);
  /// The source gets no more work. What it has under way must still be reported.
  void source_failed(SourceId source);

  void submit(ReadId read, std::span<const Extent> extents);

  std::optional<Assignment> next();
  void succeeded(const Assignment& assignment);
  /// Also fails the source.
  void failed(Assignment assignment);

  /// A read fails when no source is left, but never while a piece of it is under way.
  std::optional<Outcome> next_outcome();

 private:
  enum class State : std::uint8_t { kOpening, kStandby, kActive, kFailed };

  struct Work {
    ReadId read;
    Piece piece;
  };

  struct Source {
    State state = State::kOpening;
    std::deque<Work> queue;
    std::size_t under_way = 0;
  };

  struct Progress {
    std::size_t pieces_left = 0;
    bool lost_a_piece = false;
  };

  void rearrange();
  void end_piece(ReadId read, bool succeeded);
  Assignment assign(SourceId source, Work work, bool stolen);

  std::size_t window_;
  std::vector<Source> sources_;
  std::vector<SourceId> active_;  // A, then B
  std::deque<Work> homeless_;     // waits for a source that is still opening
  std::unordered_map<ReadId, Progress> reads_;
  std::deque<Outcome> outcomes_;
};

}  // namespace nrs::client
