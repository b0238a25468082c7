#pragma once

#include <unordered_map>

#include "client/src/read/piece_read.hpp"
#include "client/src/read/source_set.hpp"

namespace nrs::client {

/// A file that is open on several servers: it carries out the Balancer's decisions. Other threads
/// may call only size() and reports().
class Reader final : public PieceRead::Listener,
                     public std::enable_shared_from_this<Reader>,
                     io::NonMovable {
 public:
  static io::Task<Result<std::shared_ptr<Reader>>> open(ConnectionPool& connections,
                                                        std::vector<Location> locations,
                                                        std::optional<std::uint64_t> size,
                                                        std::optional<PieceHashes> hashes);
  Reader(ConnectionPool& connections, const std::vector<Location>& locations,
         std::optional<std::uint64_t> size, std::optional<PieceHashes> hashes);

  /// The ranges must lie within the file. `done` runs later, from the loop.
  void read(std::vector<Range> ranges, Callback<void> done);

  io::Detached refresh(Callback<bool> done);

  [[nodiscard]] std::uint64_t size() const { return sources_->size(); }
  [[nodiscard]] std::vector<SourceReport> reports() const { return sources_->reports(); }

 private:
  struct Read {
    std::vector<Range> ranges;
    Callback<void> done;
    std::shared_ptr<Reader> reader;  // a read outlives its file
  };

  struct Attempt {
    SourceId source;
    std::shared_ptr<PieceRead> request;
  };

  void on_deferred(PieceRead& request) override;
  void on_piece_read(PieceRead& request) override;

  void schedule() { connections_.loop().defer(advance_); }
  void advance();
  void abandon(AttemptId id);
  std::shared_ptr<PieceRead> prepare(const Balancer::Start& start);
  void finish();
  [[nodiscard]] Error failure(Balancer::End::Reason why) const;

  ConnectionPool& connections_;
  std::optional<PieceHashes> hashes_;
  Balancer balancer_;
  std::shared_ptr<SourceSet> sources_;
  io::AsyncCondition opening_;
  bool open_failed_ = false;

  std::unordered_map<ReadId, Read> reads_;
  std::unordered_map<AttemptId, Attempt> attempts_;

  // While the kernel may still write for a loser, winners are not copied and reads do not end.
  std::size_t abandoned_writes_ = 0;
  std::vector<std::shared_ptr<PieceRead>> winners_;
  std::vector<Balancer::End> ends_;

  // All that one turn of the loop has brought is decided on together.
  io::DeferredCall advance_{[this] { advance(); }};
  io::DeferredCall on_close_{[this] { advance(); }};
  io::Timer wake_{[this] { schedule(); }};
};

}  // namespace nrs::client
