#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include <nrs/io/result.hpp>

#include "io/src/non_movable.hpp"
#include "io/src/xroot/pages.hpp"

namespace nrs::client {

/// How a request ended, if not with an error.
struct ReplyEnd {
  /// The body of a redirect, if the server sent one instead of filling the receiver.
  std::optional<std::string> redirect;
};

/// Says where the body of a reply goes, so that it can be received in place.
class ReplyReceiver : io::NonMovable {
 public:
  virtual ~ReplyReceiver() = default;

  /// Room for some of the `coming` bytes that the frame still holds. Empty if none are wanted.
  virtual std::span<char> window(std::size_t coming) = 0;
  /// The first `count` bytes of the window are filled. Returns false if they make no sense.
  virtual bool commit(std::size_t count) = 0;
  /// Whether the window may be left unfilled, because nobody will look at it.
  [[nodiscard]] virtual bool discards() const { return false; }
  /// Pages with CRCs follow, from `offset` on. Returns false if that makes no sense.
  virtual bool begin_pages(std::int64_t /*offset*/) { return false; }
  /// The server has asked to wait, or has said that the answer will be late.
  virtual void deferred() {}
};

class TextReceiver final : public ReplyReceiver {
 public:
  explicit TextReceiver(std::size_t limit) : limit_(limit) {}

  std::span<char> window(std::size_t coming) override;
  bool commit(std::size_t count) override;
  std::string take();

 private:
  std::size_t limit_;
  std::string text_;
  std::size_t size_ = 0;
};

/// A read of one range or a vector read of several, and its reply. It can be used again.
class DataReceiver : public ReplyReceiver {
 public:
  /// One that `checks_pages` has a single range.
  void reset(bool discards, bool checks_pages);
  void expect(xroot::FileHandle handle, std::uint64_t offset, std::span<std::byte> into);
  /// Once all ranges are expected.
  xroot::Request request();
  /// No later window is in the memory of the ranges.
  void discard_the_rest() { discards_ = true; }
  /// Whether all the data came, given how the request ended.
  [[nodiscard]] Result<> outcome(const Result<ReplyEnd>& answer) const;

  std::span<char> window(std::size_t coming) override;
  bool commit(std::size_t count) override;
  bool begin_pages(std::int64_t offset) override;
  [[nodiscard]] bool discards() const override { return discards_ && !data_.empty(); }

 private:
  struct ExpectedRange {
    xroot::Element element;
    char* into;
  };

  [[nodiscard]] bool complete() const { return begun_ == ranges_.size() && data_.empty(); }
  bool begin(const xroot::Element& element);

  bool discards_ = false;
  std::optional<xroot::PageDecoder> pages_;
  std::vector<ExpectedRange> ranges_;  // those that have begun come first
  std::size_t begun_ = 0;
  std::span<char> data_;
  std::array<char, xroot::Element::kSize> header_{};
  std::size_t header_size_ = 0;
};

}  // namespace nrs::client
