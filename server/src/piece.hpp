#pragma once

#include <memory>
#include <vector>

#include "io/src/file_read.hpp"
#include "server/src/open_file.hpp"

namespace nrs::server {

struct Following;

/// Fetches one contiguous range of a file: from memory if it is there, or else from the device,
/// when the scheduler says so. It holds no buffer while it waits for its turn.
class Piece : public io::Link<>, public io::Link<Following> {
 public:
  /// Below this, copying costs less than the extra system calls of a splice.
  static constexpr std::uint32_t kMinSplice = 64 << 10;
  /// The longest range that can be spliced from `offset`.
  static std::uint32_t splice_limit(std::uint64_t offset);

  enum class Route : std::uint8_t {
    kSplice,
    kCopy,
    kDevice,
    kDeviceLater,  ///< the caller calls Device::dispatch(), once it has queued the adjacent pieces
    kReadAhead,    ///< to the device, never merged, and past the page cache if the file says so
  };
  static Route choose_route(OpenFile& file, std::uint64_t offset, std::uint32_t length);

  class Owner {
   public:
    virtual void on_fetched(Piece& piece) = 0;
    /// Asked at the piece's turn at the device. On false the piece is parked, until resume().
    virtual bool has_room(const Piece& piece) = 0;
    virtual void on_parked(Piece& /*piece*/) {}
    /// Whether the data may come in a pipe rather than in memory.
    [[nodiscard]] virtual bool takes_pipe(const Piece& /*piece*/) const { return false; }

   protected:
    ~Owner() = default;
  };

  Piece(io::Loop& loop, io::BufferPool& buffers, io::PipePool& pipes);

  /// `owner` hears when it is done, which may be before this returns.
  void fetch(Owner& owner, std::shared_ptr<OpenFile> file, const xroot::Element& range, Route route,
             Duration limit = {});
  /// Like fetch(), for a range within that of `leader`, which has its data or is yet to get it.
  void follow(Owner& owner, Piece& leader, const xroot::Element& range);
  /// Queues a parked piece again.
  void resume() { queue(); }
  /// Cuts a parked piece to `length`, and parks `rest` for what is left.
  void split(std::uint32_t length, Piece& rest);
  /// At its turn: whether it is to read for other pieces too.
  [[nodiscard]] bool leads_merge() const { return stage_ == Stage::kQueued && merged() != nullptr; }

  void hand_to(Owner& owner, xroot::FileHandle handle) {
    owner_ = &owner;
    range_.handle = handle;
  }

  /// Gives up the fetch. If that returns false, the piece is busy and its owner will still hear.
  bool abandon();
  /// Lets go of the file and the data of a piece that is done or abandoned.
  void reset();

  [[nodiscard]] bool done() const { return stage_ == Stage::kDone; }

  [[nodiscard]] bool is_parked() const { return stage_ == Stage::kParked; }
  [[nodiscard]] bool abandoned() const { return abandoned_; }
  /// Whether has_room() has let it go to the device.
  [[nodiscard]] bool has_begun() const {
    return done() || stage_ == Stage::kAtDevice || stage_ == Stage::kMerged;
  }
  [[nodiscard]] bool has_followers() const { return !followers_.empty(); }
  /// When it last had a turn at the device, which may have been in an earlier use.
  [[nodiscard]] Time turn_at() const { return turn_at_; }
  /// When the device delivered it.
  [[nodiscard]] Time read_at() const { return read_at_; }
  /// Whether this server may have changed the file since the fetch began.
  [[nodiscard]] bool is_outdated() const { return revision_ != file_->revision; }
  [[nodiscard]] const OpenFile& file() const { return *file_; }
  /// Once it has begun: whether the page cache gets its data too.
  [[nodiscard]] bool fills_cache() const { return source_->cache() == io::File::Cache::kPages; }
  [[nodiscard]] const xroot::Element& range() const { return range_; }
  [[nodiscard]] std::uint64_t offset() const { return static_cast<std::uint64_t>(range_.offset); }
  [[nodiscard]] std::uint32_t length() const { return static_cast<std::uint32_t>(range_.length); }
  [[nodiscard]] std::uint64_t end() const { return offset() + length(); }
  /// The memory that it holds or may come to hold.
  [[nodiscard]] std::size_t footprint() const;

  /// Once done: an errno, or 0 and the data, which is short at the end of the file.
  [[nodiscard]] int error() const { return error_; }
  [[nodiscard]] std::uint32_t size() const { return data_.size; }
  [[nodiscard]] bool is_short() const { return data_.size < length(); }
  io::Payload take_data() { return std::exchange(data_, {}); }

 private:
  enum class Stage : std::uint8_t {
    kCopying,
    kFollowing,
    kQueued,
    kParked,
    kAtDevice,
    kMerged,
    kDone,
  };
  /// Of a read that the first piece of a merge makes for all of them.
  enum class Step : std::uint8_t { kTrial, kPrefetch, kRead };

  struct Turn : LoopRequest {
    Turn(io::Loop& home, Piece& owner)
        : LoopRequest(home, [&owner] { owner.on_turn(); }), piece(owner) {}
    Piece& piece;
  };

  void begin(Owner& owner, std::shared_ptr<OpenFile> file, const xroot::Element& range);
  bool splice();
  void copy();
  void copy_from(const Piece& leader);
  void queue(Route route = Route::kDevice);
  void on_turn();
  void give_up_turn();
  void park();
  [[nodiscard]] Step first_step();
  void read_alone();
  void on_spliced(int result);
  [[nodiscard]] Piece* merged() const;
  void read_merged(Step first);
  void take_step(Step step);
  void on_step(int result);
  void end_turn(bool has_failed);
  void on_read(io::Payload data, int error);
  void finish(io::Payload data, int error);

  io::BufferPool& buffers_;
  io::PipePool& pipes_;
  io::FileRead read_;
  Turn request_;
  io::Operation splice_{[this](int result) { on_spliced(result); }};
  // For the first piece of a merge, which reads for all of them.
  std::vector<iovec> merged_buffers_;
  std::uint32_t merged_length_ = 0;
  Step step_ = Step::kRead;
  io::Operation merged_read_{[this](int result) { on_step(result); }};

  Owner* owner_ = nullptr;
  std::shared_ptr<OpenFile> file_;
  const io::File* source_ = nullptr;  // one of the descriptors of `file_`
  bool may_bypass_cache_ = false;
  std::uint64_t revision_ = 0;
  xroot::Element range_;
  Stage stage_ = Stage::kDone;
  bool abandoned_ = false;
  Outcome outcome_ = Outcome::kDone;
  io::List<Piece, Following> followers_;
  Time turn_at_;
  Time read_at_;
  int error_ = 0;
  io::Payload data_;
};

}  // namespace nrs::server
