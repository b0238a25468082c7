#pragma once

// Between HTTP's terms and those of the services.

#include "io/src/http/response.hpp"
#include "server/src/base/request_target.hpp"
#include "server/src/http/exchange.hpp"
#include "server/src/storage/backend.hpp"

namespace nrs::server {

enum class Method : std::uint8_t {
  kGet,
  kHead,
  kOptions,
  kPut,
  kDelete,
  kMkcol,
  kMove,
  kCopy,
  kPropfind,
  kProppatch,
};
/// In the same order.
constexpr std::string_view kAllowedMethods =
    "GET, HEAD, OPTIONS, PUT, DELETE, MKCOL, MOVE, COPY, PROPFIND, PROPPATCH";

/// A redirector adds it to a MOVE or a COPY whose Destination is in its own pool.
constexpr std::string_view kSamePoolKey = "nrs.samepool";

/// A redirector adds it to a PROPFIND of depth 0. davix remembers that redirect and uses it for the
/// listing too, which one member cannot give.
constexpr std::string_view kStatOnlyKey = "nrs.statonly";
/// A redirector adds it to a request that it makes for a client. Its own address then gives no
/// right.
constexpr std::string_view kRelayedKey = "nrs.relayed";

std::optional<Method> method_of(const http::Request& request);
int status_for(std::errc code);
/// From a request's target or a whole URL.
Result<RequestTarget> target_of(std::string_view text);
/// They match those of a GET, except for a file of a store that has only just changed.
http::Validators validators_of(const FileStat& stat);

/// Whether `url` is only a path, or names `authority` (a host, perhaps with a port).
bool is_at(std::string_view url, std::string_view authority, bool is_encrypted);
/// Whether a COPY has a field that only a third-party copy has.
bool has_transfer_fields(const http::Request& request);

/// Of a MOVE or a COPY, whichever server it names.
Result<RequestTarget> destination_of(const http::Request& request);
/// Whether it is a PROPFIND that goes into a directory.
bool lists_entries(const http::Request& request);

/// The answer to a MKCOL, by which clients know that the directory exists.
void refuse_taken_name(HttpExchange& exchange, const Error& why);
void refuse_infinite_depth(HttpExchange& exchange);

}  // namespace nrs::server
