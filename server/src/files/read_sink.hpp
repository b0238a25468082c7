#pragma once

#include <nrs/request.hpp>

#include "io/src/payload.hpp"

namespace nrs::server {

enum class ReadKind : std::uint8_t {
  kPlain,   ///< one range, which is short at the end of the file
  kPaged,   ///< likewise, but it comes in memory, and is cut only at multiples of kReadPageSize
  kVector,  ///< several ranges, each of which comes whole and in memory, or the read fails
};

constexpr std::uint32_t kReadPageSize = 4096;

/// Which read some data or an error answers.
struct ReadId {
  std::uint16_t id = 0;
  ReadKind kind = ReadKind::kPlain;
  bool is_announced = false;
};

struct ReadData {
  std::uint64_t offset = 0;
  /// That of its FileRange.
  std::uint32_t tag = 0;
  io::Payload payload;
};

/// Encodes the results of one connection's reads, and queues them on its stream.
class ReadSink {
 public:
  /// The next data of a read, in order. Only a vector read has more than one at a time.
  virtual void send_data(const ReadId& read, std::span<ReadData> data, bool is_last) = 0;
  /// Ends a read that send_data() has not: with an error, or once spliced data is known to be
  /// sound.
  virtual void send_end(const ReadId& read, const Result<>& outcome) = 0;
  /// Tells the client to send the read again later, because it would wait for `expected` now. If
  /// the protocol cannot say that, this returns false and the read is queued.
  virtual bool defer(const ReadId& /*read*/, Duration /*expected*/) { return false; }

 protected:
  ~ReadSink() = default;
};

}  // namespace nrs::server
