#pragma once

#include <list>

#include "server/src/context.hpp"

namespace nrs::server {

/// Asks the device for the pieces that the sequential readers of one connection will want next.
/// A reader with one request in flight then keeps the head for a whole turn, like one with many,
/// and the device never idles. The pieces are scheduled and charged like any others.
class ReadAhead final : Piece::Owner, io::Pinned {
 public:
  /// `on_change` is deferred when it may have become idle().
  ReadAhead(Context& context, io::Job& on_change) : context_(context), on_change_(on_change) {}

  /// The piece that `wanted` starts with, if that was foreseen. The caller must become its owner.
  /// It ends where `wanted` does, or at a multiple of `grain`.
  Piece* take(const OpenFile& file, const xroot::Element& wanted, std::int64_t grain);

  /// Reads on from the end of the file's run, as far as `claimed` by the reader itself leaves room.
  void top_up(const std::shared_ptr<OpenFile>& file, xroot::FileHandle handle, std::size_t claimed);

  void abandon();
  [[nodiscard]] bool idle() const { return streams_.empty() && busy_.empty(); }

 private:
  struct Stream {
    std::shared_ptr<OpenFile> file;
    io::List<Piece> pieces{};  // never empty
    std::size_t footprint = 0;
  };
  using Streams = std::list<Stream>;

  Streams::iterator find(const OpenFile& file);
  void on_fetched(Piece& piece) override;
  bool has_room() override { return !context_.is_short_of_memory(); }
  // They are few, so a piece that nobody has asked for yet does not get one.
  [[nodiscard]] bool takes_pipes() const override { return false; }
  Piece& pop(Stream& stream);
  void drop(Streams::iterator stream);
  void drop_stale();

  Context& context_;
  io::Job& on_change_;
  Streams streams_;
  Streams spare_;         // so that the read path allocates nothing
  io::List<Piece> busy_;  // dropped, but still at the device
  std::size_t footprint_ = 0;
  io::Timer expiry_{[this] { drop_stale(); }};
};

}  // namespace nrs::server
