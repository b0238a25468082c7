#pragma once

#include <memory>

#include "io/src/file_read.hpp"
#include "server/src/open_file.hpp"

namespace nrs::server {

/// Fetches one contiguous range of a file: from memory if it is there, or else from the device,
/// when the scheduler says so. It holds no buffer while it waits for its turn.
class Piece : public io::Link<> {
 public:
  /// The longest range that can be spliced from `offset`.
  static std::uint32_t splice_limit(std::uint64_t offset);

  enum class Route : std::uint8_t { kSplice, kCopy, kDevice };
  static Route choose_route(OpenFile& file, std::uint64_t offset, std::uint32_t length);

  class Owner {
   public:
    virtual void on_fetched(Piece& piece) = 0;

   protected:
    ~Owner() = default;
  };

  Piece(io::Loop& loop, io::BufferPool& buffers, io::PipePool& pipes);

  /// `owner` hears when it is done, which may be before this returns.
  void fetch(Owner& owner, std::shared_ptr<OpenFile> file, const xroot::Element& range,
             Route route);

  /// Gives up the fetch. If that returns false, the piece is busy and its owner will still hear.
  bool abandon();
  /// Lets go of the file and the data of a piece that is done or abandoned.
  void reset();

  [[nodiscard]] bool done() const { return stage_ == Stage::kDone; }
  [[nodiscard]] const OpenFile& file() const { return *file_; }
  [[nodiscard]] const xroot::Element& range() const { return range_; }
  /// The memory that it holds or may come to hold.
  [[nodiscard]] std::size_t footprint() const;

  /// Once done: an errno, or 0 and the data, which is short at the end of the file.
  [[nodiscard]] int error() const { return error_; }
  [[nodiscard]] bool is_short() const { return data_.size < length(); }
  io::Payload take_data() { return std::exchange(data_, {}); }

 private:
  enum class Stage : std::uint8_t { kCopying, kQueued, kAtDevice, kDone };

  [[nodiscard]] std::uint64_t offset() const { return static_cast<std::uint64_t>(range_.offset); }
  [[nodiscard]] std::uint32_t length() const { return static_cast<std::uint32_t>(range_.length); }

  bool splice();
  void copy();
  void queue();
  void on_turn();
  void on_read(io::Payload data, int error);
  void finish(io::Payload data, int error);

  io::PipePool& pipes_;
  io::FileRead read_;
  DeviceRequest request_;

  Owner* owner_ = nullptr;
  std::shared_ptr<OpenFile> file_;
  xroot::Element range_;
  Stage stage_ = Stage::kDone;
  bool abandoned_ = false;
  int error_ = 0;
  io::Payload data_;
};

}  // namespace nrs::server
