// XRootD's cluster protocol, as far as managers and their subscribers speak it.
#pragma once

#include <string>
#include <vector>

#include <nrs/io/result.hpp>

#include "io/src/xroot/wire.hpp"

namespace nrs::cms {

constexpr std::uint16_t kDefaultPort = 1213;

enum class Code : std::uint8_t {
  kLogin = 0,
  kError = 1,  ///< in answer to a login
  kPrepare = 6,
  kAvailable = 12,
  kDisconnect = 13,
  kGone = 14,
  kHave = 15,
  kLoad = 16,
  kPing = 17,
  kPong = 18,
  kSpace = 19,
  kState = 20,  ///< do you have this file?
  kStatus = 22,
  kTry = 24,  ///< subscribe to one of these instead
  kUsage = 26,
  kAuthenticate = 27,
};

// Modifiers.
constexpr std::uint8_t kRaw = 0x20;
constexpr std::uint8_t kHaveOnline = 0x01;
constexpr std::uint8_t kHavePending = 0x02;  ///< it cannot be served just now
constexpr std::uint8_t kStateRefresh = 0x01;
constexpr std::uint8_t kPrepareStages = 0x01;
constexpr std::uint8_t kStateNoReply = 0x02;
constexpr std::uint8_t kStatusResume = 0x04;
constexpr std::uint8_t kStatusSuspend = 0x08;
constexpr std::uint8_t kStatusReset = 0x10;  ///< forget which files I have

struct Header {
  static constexpr std::size_t kSize = 8;

  /// A kHave repeats that of its kState, where a stock manager keeps a hash of the path.
  std::uint32_t tag = 0;
  Code code{};
  std::uint8_t modifier = 0;
  std::uint16_t size = 0;

  static Header decode(const char* bytes);
  [[nodiscard]] std::array<char, kSize> encode() const {
    return xroot::pack(tag, code, modifier, size);
  }
};

struct Message {
  Code code{};
  std::uint8_t modifier = 0;
  std::string body{};
  std::uint32_t tag = 0;
};

/// A subscriber sends one, and the manager answers with its own.
struct Login {
  static constexpr std::uint32_t kDirector = 0x001;
  static constexpr std::uint32_t kManager = 0x002;
  static constexpr std::uint32_t kServer = 0x008;
  static constexpr std::uint32_t kSuspended = 0x100;
  static constexpr std::uint32_t kNoStaging = 0x200;

  std::uint32_t mode = 0;
  std::uint32_t process = 0;
  std::uint32_t total_gib = 0;
  std::uint32_t free_mib = 0;
  std::uint32_t min_free_mib = 0;
  std::uint16_t used_percent = 0;
  std::uint16_t data_port = 0;
  std::uint16_t cms_port = 0;
  /// The node's name, a space, and the cluster's.
  std::string id{};
  /// Lines such as `r /data` and `w /scratch`.
  std::string exports{};
  /// As in the query of a URL.
  std::string environment{};

  static Result<Login> decode(std::string_view body);
  [[nodiscard]] Message encode() const;
};

struct Usage {
  std::uint8_t load = 0;  ///< 0 to 100
  std::uint8_t used_percent = 0;
  std::uint32_t free_mib = 0;

  /// Of a kLoad. A stock server's load is the highest of those of its processors, network and run
  /// queue.
  static Result<Usage> decode(std::string_view body);
  /// Of a kAvailable, which has no load.
  static Result<Usage> decode_space(std::string_view body);
  /// A stock manager weighs five kinds of load, so all five are given as this one.
  [[nodiscard]] Message encode() const;
  [[nodiscard]] Message encode_space() const;
};

/// For kState, kHave and kGone.
Message with_path(Code code, std::uint8_t modifier, std::string_view path, std::uint32_t tag = 0);
/// Also gives the list of a kTry.
Result<std::string> text_of(const Message& message);

/// A kPrepare that has the member fetch `path` from mass storage.
Message stage(std::string_view path);
Result<std::string> path_to_prepare(const Message& message);
Message try_instead(const std::vector<std::string>& managers);
Message refusal(std::string_view why);
std::string reason_of(const Message& refusal);

}  // namespace nrs::cms
