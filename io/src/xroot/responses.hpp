// What an xroot server sends.
#pragma once

#include <optional>
#include <string>

#include <nrs/io/result.hpp>

#include "io/src/endpoint.hpp"
#include "io/src/xroot/requests.hpp"

namespace nrs::xroot {

enum class Status : std::uint16_t {
  kOk = 0,
  kOkSoFar = 4000,  ///< a segment; more follow on this stream
  kAttention = 4001,
  kError = 4003,
  kRedirect = 4004,
  kWait = 4005,          ///< send the request again after so many seconds
  kWaitResponse = 4006,  ///< the answer will come inside a kAttention
  kStatus = 4007,        ///< see pages.hpp
};

struct ResponseHeader {
  static constexpr std::size_t kSize = 8;

  StreamId stream = 0;
  Status status{};
  std::uint32_t size = 0;

  static ResponseHeader decode(const char* bytes) {
    return {load<StreamId>(bytes), Status{load<std::uint16_t>(bytes + 2)},
            load<std::uint32_t>(bytes + 4)};
  }
  [[nodiscard]] std::array<char, kSize> encode() const { return pack(stream, status, size); }
};

/// A kAttention with this action has four bytes of padding and then a whole response.
constexpr std::uint32_t kAsyncResponse = 5008;
/// And one with this has a text. nrsd says "nrs.state=" and a word, to a client that has asked it
/// to.
constexpr std::uint32_t kAsyncMessage = 5002;
constexpr std::string_view kStateNotice = "nrs.state=";
/// The start of a kAttention that carries the response with `header`.
std::array<char, 24> wrap_as_async(const ResponseHeader& header);

/// How a listing with stats begins.
constexpr std::string_view kStatListingStart = ".\n0 0 0 0\n";

/// `query` is for the client to add to its path.
std::string encode_redirect(const io::Endpoint& server, std::string_view query);

// A client sees these as std::errc::permission_denied.
constexpr auto kTlsRequired = static_cast<std::errc>(EPROTOTYPE);
constexpr auto kAuthFailed = static_cast<std::errc>(EKEYREJECTED);

/// Not an error on the wire: the client is told to wait, and to send the request again.
constexpr auto kRetryLater = std::errc::operation_in_progress;

Error unsupported(RequestCode code);
std::uint32_t error_code_for(std::errc code);
std::string encode_error(const Error& error);
Error decode_error(std::string_view body);

struct Stat {
  static constexpr std::uint32_t kExecutable = 1;
  static constexpr std::uint32_t kDirectory = 2;
  static constexpr std::uint32_t kOther = 4;
  static constexpr std::uint32_t kReadable = 16;
  static constexpr std::uint32_t kWritable = 32;

  /// What XRootD 5 adds. It is not decoded.
  struct Ownership {
    std::int64_t changed = 0;
    std::int64_t accessed = 0;
    std::uint32_t mode = 0;
    std::string owner;
    std::string group;
  };

  std::uint64_t id = 0;  ///< 0 if it is not a number
  std::uint64_t size = 0;
  std::uint32_t flags = 0;
  std::int64_t modified = 0;  ///< seconds since 1970
  std::optional<Ownership> ownership{};

  static Result<Stat> decode(std::string_view text);
  [[nodiscard]] std::string encode() const;
};

}  // namespace nrs::xroot
