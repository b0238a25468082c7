#pragma once

#include <span>
#include <string>
#include <vector>

#include "io/src/pinned.hpp"
#include "io/src/xroot/wire.hpp"

namespace nrs::client {

/// Says where the body of a reply goes, so that it can be received in place.
class Sink : io::Pinned {
 public:
  virtual ~Sink() = default;

  /// Room for some of the `coming` bytes that the frame still holds. Empty if none are wanted.
  virtual std::span<char> window(std::size_t coming) = 0;
  /// The first `count` bytes of the window are filled. Returns false if they make no sense.
  virtual bool commit(std::size_t count) = 0;
};

class TextSink final : public Sink {
 public:
  explicit TextSink(std::size_t limit) : limit_(limit) {}

  std::span<char> window(std::size_t coming) override;
  bool commit(std::size_t count) override;
  std::string take();

 private:
  std::size_t limit_;
  std::string text_;
  std::size_t size_ = 0;
};

/// The reply to a read of one range, or to a vector read of several.
class DataSink final : public Sink {
 public:
  struct Target {
    xroot::Element element;
    char* into;
  };

  explicit DataSink(std::vector<Target> targets);

  std::span<char> window(std::size_t coming) override;
  bool commit(std::size_t count) override;
  [[nodiscard]] bool complete() const { return begun_ == targets_.size() && data_.empty(); }

 private:
  bool begin(const xroot::Element& element);

  std::vector<Target> targets_;  // those that have begun come first
  std::size_t begun_ = 0;
  std::span<char> data_;
  std::array<char, xroot::Element::kSize> header_{};
  std::size_t header_size_ = 0;
};

}  // namespace nrs::client
