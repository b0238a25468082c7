#pragma once

#include <memory>
#include <vector>

#include "io/src/file_read.hpp"
#include "server/src/open_file.hpp"

namespace nrs::server {

/// Fetches one contiguous range of a file: from memory if it is there, or else from the device,
/// when the scheduler says so. It holds no buffer while it waits for its turn.
class Piece : public io::Link<> {
 public:
  /// The longest range that can be spliced from `offset`.
  static std::uint32_t splice_limit(std::uint64_t offset);

  enum class Route : std::uint8_t {
    kSplice,
    kCopy,
    kTry,  ///< a copy from a cache that may well not have the range
    kDevice,
  };
  static Route choose_route(OpenFile& file, std::uint64_t offset, std::uint32_t length);

  class Owner {
   public:
    virtual void on_fetched(Piece& piece) = 0;
    /// Asked at the piece's turn at the device. On false the piece is parked, until resume().
    virtual bool has_room() = 0;
    /// Whether the data may come in a pipe rather than in memory.
    [[nodiscard]] virtual bool takes_pipes() const = 0;

   protected:
    ~Owner() = default;
  };

  Piece(io::Loop& loop, io::BufferPool& buffers, io::PipePool& pipes);

  /// `owner` hears when it is done, which may be before this returns.
  void fetch(Owner& owner, std::shared_ptr<OpenFile> file, const xroot::Element& range, Route route,
             Duration limit = {});
  /// Queues a parked piece again; any other it leaves alone.
  void resume();

  void hand_to(Owner& owner) { owner_ = &owner; }

  /// Gives up the fetch. If that returns false, the piece is busy and its owner will still hear.
  bool abandon();
  /// Lets go of the file and the data of a piece that is done or abandoned.
  void reset();

  [[nodiscard]] bool done() const { return stage_ == Stage::kDone; }
  [[nodiscard]] bool parked() const { return stage_ == Stage::kParked; }
  [[nodiscard]] bool abandoned() const { return abandoned_; }
  /// When it last had a turn at the device, which may have been in an earlier use.
  [[nodiscard]] Time turn_at() const { return turn_at_; }
  /// When the device delivered it.
  [[nodiscard]] Time read_at() const { return read_at_; }
  /// Whether this server may have changed the file since the fetch began.
  [[nodiscard]] bool is_outdated() const { return revision_ != file_->revision; }
  [[nodiscard]] const OpenFile& file() const { return *file_; }
  [[nodiscard]] const xroot::Element& range() const { return range_; }
  /// The memory that it holds or may come to hold.
  [[nodiscard]] std::size_t footprint() const;

  /// Once done: an errno, or 0 and the data, which is short at the end of the file.
  [[nodiscard]] int error() const { return error_; }
  [[nodiscard]] std::uint32_t size() const { return data_.size; }
  [[nodiscard]] bool is_short() const { return data_.size < length(); }
  io::Payload take_data() { return std::exchange(data_, {}); }

 private:
  enum class Stage : std::uint8_t { kCopying, kQueued, kParked, kAtDevice, kMerged, kDone };

  struct Turn : DeviceRequest {
    Turn(io::Loop& home, Piece& owner)
        : DeviceRequest(home, [&owner] { owner.on_turn(); }), piece(owner) {}
    Piece& piece;
  };

  [[nodiscard]] std::uint64_t offset() const { return static_cast<std::uint64_t>(range_.offset); }
  [[nodiscard]] std::uint32_t length() const { return static_cast<std::uint32_t>(range_.length); }

  bool splice();
  void copy();
  void queue();
  void on_turn();
  void read_alone();
  void on_spliced(int result);
  [[nodiscard]] Piece* merged() const;
  void read_merged();
  void on_merged_read(int result);
  void on_read(io::Payload data, int error);
  void finish(io::Payload data, int error);

  io::PipePool& pipes_;
  io::FileRead read_;
  Turn request_;
  io::Operation splice_{[this](int result) { on_spliced(result); }};
  // For the first piece of a merge, which reads for all of them.
  std::vector<iovec> merged_buffers_;
  io::Operation merged_read_{[this](int result) { on_merged_read(result); }};

  Owner* owner_ = nullptr;
  std::shared_ptr<OpenFile> file_;
  std::uint64_t revision_ = 0;
  xroot::Element range_;
  Stage stage_ = Stage::kDone;
  bool abandoned_ = false;
  Time turn_at_;
  Time read_at_;
  int error_ = 0;
  io::Payload data_;
};

}  // namespace nrs::server
