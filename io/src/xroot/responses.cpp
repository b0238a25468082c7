#include "io/src/xroot/responses.hpp"

#include <algorithm>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::xroot {
namespace {

struct ErrnoMapping {
  int number;
  std::uint32_t wire;
};

// Read in both directions; the first match wins.
constexpr auto kErrors = std::to_array<ErrnoMapping>({
    {EINVAL, 3000},
    {ENAMETOOLONG, 3002},
    {EBADF, 3004},
    {EBADRQC, 3006},
    {EIO, 3007},
    {ENOMEM, 3008},
    {ENOSPC, 3009},
    {EACCES, 3010},
    {EPERM, 3010},
    {ENOENT, 3011},
    {ENOTSUP, 3013},
    {ENOTBLK, 3015},
    {EISDIR, 3016},
    {ECANCELED, 3017},
    {EEXIST, 3018},
    {EUSERS, 3024},
    {EMFILE, 3024},
    {ENFILE, 3024},
    {EROFS, 3025},
    {ETIMEDOUT, 3034},
    {ETXTBSY, 3020},
    {EDQUOT, 3021},
    {ENODATA, 3027},
    {EDOM, 3019},
    {ETOOMANYREFS, 3033},
    {EACCES, 3028},
    {EACCES, 3030},
    {static_cast<int>(kTlsRequired), 3028},
    {static_cast<int>(kAuthFailed), 3030},
    {ENOENT, 3014},
    {ENOENT, 3029},  // a redirector knows no server, or no other
});
constexpr std::uint32_t kFileSystemError = 3005;

}  // namespace

std::array<char, 24> wrap_as_async(const ResponseHeader& header) {
  const auto inside = pack(kAsyncResponse, Padding<4>{}, header.encode());
  const auto size = static_cast<std::uint32_t>(inside.size() + header.size);
  return pack(ResponseHeader{0, Status::kAttention, size}.encode(), inside);
}

std::string encode_redirect(const io::Endpoint& server, std::string_view query) {
  return fmt::format("{}{}{}{}", view(pack(std::int32_t{server.port})), server.host_in_url(),
                     query.empty() ? "" : "?", query);
}

Error unsupported(RequestCode code) {
  return {std::errc::not_supported,
          fmt::format("request {} is not supported", static_cast<int>(code))};
}

std::uint32_t error_code_for(std::errc code) {
  const auto* pair = std::ranges::find(kErrors, static_cast<int>(code), &ErrnoMapping::number);
  return pair != kErrors.end() ? pair->wire : kFileSystemError;
}

std::string encode_error(const Error& error) {
  const std::string body(view(pack(error_code_for(error.code))));
  return body + error.message + '\0';
}

Error decode_error(std::string_view body) {
  if (body.size() < 4) return {std::errc::protocol_error, "malformed error reply"};
  const auto* pair =
      std::ranges::find(kErrors, load<std::uint32_t>(body.data()), &ErrnoMapping::wire);
  return {static_cast<std::errc>(pair != kErrors.end() ? pair->number : EIO),
          std::string(io::before_nul(body.substr(4)))};
}

Result<Stat> Stat::decode(std::string_view text) {
  const std::vector<std::string_view> fields = io::split(io::before_nul(text), " ");
  if (fields.size() >= 4) {
    const auto size = io::parse_number<std::int64_t>(fields[1]);
    const auto flags = io::parse_number<std::uint32_t>(fields[2]);
    const auto modified = io::parse_number<std::int64_t>(fields[3]);
    if (size && *size >= 0 && flags && modified) {
      // A stock server writes it with a sign.
      const auto id =
          io::parse_number<std::uint64_t>(fields[0].substr(fields[0].starts_with('-') ? 1 : 0));
      return Stat{id.value_or(0), static_cast<std::uint64_t>(*size), *flags, *modified};
    }
  }
  return fail(std::errc::protocol_error, "malformed stat reply");
}

std::string Stat::encode() const {
  std::string text = fmt::format("{} {} {} {}", id, size, flags, modified);
  if (!ownership) return text;
  const auto& [changed, accessed, mode, owner, group] = *ownership;
  return fmt::format("{} {} {} {:04o} {} {}", text, changed, accessed, mode, owner, group);
}

}  // namespace nrs::xroot
