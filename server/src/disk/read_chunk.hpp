#pragma once

#include <cassert>
#include <memory>
#include <vector>

#include "io/src/file_read.hpp"
#include "server/src/base/byte_range.hpp"
#include "server/src/disk/device_batch.hpp"
#include "server/src/disk/scheduled_file.hpp"

namespace nrs::server {

struct Following;

/// Fetches one contiguous range of a file: from memory if it is there, or else from the device,
/// when the scheduler says so. It holds no buffer while it waits for its turn.
class ReadChunk : public io::ListHook<>, public io::ListHook<Following> {
 public:
  /// Below this, copying costs less than the extra system calls of a splice.
  static constexpr std::uint32_t kMinSplice = 64 << 10;
  /// The longest range that can be spliced from `offset`.
  static std::uint32_t splice_limit(std::uint64_t offset);

  enum class Method : std::uint8_t {
    kSplice,
    kCopy,
    kDevice,
    kReadAhead,  ///< to the device, never merged, and past the page cache if the file says so
  };
  static Method choose_method(ScheduledFile& file, std::uint64_t offset, std::uint32_t length);

  class Owner {
   public:
    virtual void on_fetched(ReadChunk& chunk) = 0;
    /// Asked at the chunk's turn at the device. On false the chunk is parked, until resume().
    virtual bool has_room(const ReadChunk& chunk) = 0;
    virtual void on_parked(ReadChunk& /*chunk*/) {}
    /// Whether the data may come in a pipe rather than in memory.
    [[nodiscard]] virtual bool takes_pipe(const ReadChunk& /*chunk*/) const { return false; }

   protected:
    ~Owner() = default;
  };

  ReadChunk(io::Loop& loop, io::BufferPool& buffers, io::PipePool& pipes, DeviceBatch& devices);

  /// `owner` hears when it is done, which may be before this returns.
  void fetch(Owner& owner, std::shared_ptr<ScheduledFile> file, ByteRange range, Method method,
             Duration deadline = {});
  /// Like fetch(), for a range within that of `leader`, which has its data or is yet to get it.
  void follow(Owner& owner, ReadChunk& leader, ByteRange range);
  /// Queues a parked chunk again.
  void resume() {
    assert(is_parked());
    queue();
  }
  /// Cuts a parked chunk to `length`, and parks `rest` for what is left.
  void split(std::uint32_t length, ReadChunk& rest);
  /// At its turn: whether it is to read for other chunks too.
  [[nodiscard]] bool leads_merge() const { return state_ == State::kQueued && merged() != nullptr; }

  void hand_to(Owner& owner) { owner_ = &owner; }

  /// Gives up the fetch. If that returns false, the chunk is busy and its owner will still hear.
  bool abandon();
  /// Lets go of the file and the data of a chunk that is done or abandoned.
  void reset();

  [[nodiscard]] bool done() const { return state_ == State::kDone; }

  [[nodiscard]] bool is_parked() const { return state_ == State::kParked; }
  [[nodiscard]] bool abandoned() const { return abandoned_; }
  /// Whether has_room() has let it go to the device.
  [[nodiscard]] bool has_begun() const {
    return done() || state_ == State::kAtDevice || state_ == State::kMerged;
  }
  [[nodiscard]] bool has_followers() const { return !followers_.empty(); }
  /// When it last had a turn at the device, which may have been in an earlier use.
  [[nodiscard]] Time turn_at() const { return turn_at_; }
  /// When the device delivered it.
  [[nodiscard]] Time read_at() const { return read_at_; }
  /// Whether this server may have changed the file since the fetch began.
  [[nodiscard]] bool is_outdated() const { return revision_ != file_->revision; }
  [[nodiscard]] const ScheduledFile& file() const { return *file_; }
  [[nodiscard]] const std::shared_ptr<ScheduledFile>& shared_file() const { return file_; }
  /// Once it has begun: whether the page cache gets its data too.
  [[nodiscard]] bool fills_cache() const { return source_->cache() == io::File::Cache::kPages; }

  [[nodiscard]] std::uint64_t offset() const { return range_.offset; }
  [[nodiscard]] std::uint32_t length() const { return range_.length; }
  [[nodiscard]] std::uint64_t end() const { return range_.end(); }
  /// The memory that it holds or may come to hold.
  [[nodiscard]] std::size_t footprint() const;

  /// Once done: an errno, or 0 and the data, which is short at the end of the file.
  [[nodiscard]] int error() const { return error_; }
  [[nodiscard]] std::uint32_t size() const { return data_.size; }
  [[nodiscard]] bool is_short() const { return data_.size < length(); }
  io::Payload take_data() {
    assert(done());
    return std::exchange(data_, {});
  }

 private:
  enum class State : std::uint8_t {
    kCopying,
    kFollowing,
    kQueued,
    kParked,
    kAtDevice,
    kMerged,
    kDone,
  };
  /// Of a read that the first chunk of a merge makes for all of them.
  enum class Step : std::uint8_t { kTrial, kPrefetch, kRead };

  struct Turn final : DeviceBatch::Entry {
    Turn(io::Loop& home, ReadChunk& owner)
        : Entry(home, [&owner] { owner.on_turn(); }), chunk(owner) {}
    void on_finished() override { chunk.on_turn_ended(); }

    ReadChunk& chunk;
  };

  void begin(Owner& owner, std::shared_ptr<ScheduledFile> file, ByteRange range);
  bool splice();
  void copy();
  void copy_from(const ReadChunk& leader);
  void queue(Method method = Method::kDevice);
  void on_turn();
  void give_up_turn();
  void park();
  [[nodiscard]] Step first_step();
  void read_alone();
  void on_spliced(int result);
  [[nodiscard]] ReadChunk* merged() const;
  void read_merged(Step first);
  void take_step(Step step);
  void on_step(int result);
  void end_turn(bool has_failed);
  void on_turn_ended();
  void on_read(io::Payload data, int error);
  void finish_read(io::Payload data, int error);
  void finish(io::Payload data, int error);

  io::BufferPool& buffers_;
  io::PipePool& pipes_;
  DeviceBatch& devices_;
  io::FileRead read_;
  Turn request_;
  io::Operation splice_{[this](int result) { on_spliced(result); }};
  // For the first chunk of a merge, which reads for all of them.
  std::vector<iovec> merged_buffers_;
  std::uint32_t merged_length_ = 0;
  std::uint32_t merged_filled_ = 0;
  Step step_ = Step::kRead;
  io::Operation merged_read_{[this](int result) { on_step(result); }};

  Owner* owner_ = nullptr;
  std::shared_ptr<ScheduledFile> file_;
  const io::File* source_ = nullptr;  // one of the descriptors of `file_`
  bool may_bypass_cache_ = false;
  std::uint64_t revision_ = 0;
  ByteRange range_;
  State state_ = State::kDone;
  bool abandoned_ = false;
  Outcome outcome_ = Outcome::kDone;
  io::List<ReadChunk, Following> followers_;
  Time turn_at_;
  Time read_at_;
  int error_ = 0;
  io::Payload data_;
};

}  // namespace nrs::server
