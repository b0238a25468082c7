#include "server/src/http/tpc_request.hpp"

#include <algorithm>
#include <array>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"

namespace nrs::server {
namespace {

constexpr std::string_view kTransferPrefix = "transferheader";

// They frame or route the message, or would make the body something other than the whole file.
constexpr auto kReservedFields = std::to_array<std::string_view>(
    {"accept-encoding", "connection", "content-length", "content-range", "expect", "host",
     "keep-alive", "range", "te", "trailer", "transfer-encoding", "upgrade"});

Result<> check_transfer_header(std::string_view name, std::string_view value,
                               const RemoteUrl& remote) {
  const std::string lower = io::lower_case(name);
  if (name.empty()) return fail_invalid("a TransferHeader names no field");
  if (lower.starts_with("proxy-") || std::ranges::count(kReservedFields, lower) > 0) {
    return fail(std::errc::invalid_argument, "{} cannot be set by a TransferHeader", name);
  }
  if (value.find_first_of(std::string_view("\r\n\0", 3)) != std::string_view::npos) {
    return fail(std::errc::invalid_argument, "TransferHeader{} has a control character", name);
  }
  if (!remote.is_encrypted && (lower == "authorization" || lower == "cookie")) {
    return fail(std::errc::invalid_argument, "{} is sent only to an https:// URL", name);
  }
  return {};
}

Result<std::vector<std::string>> transfer_headers_of(const http::Request& request,
                                                     const RemoteUrl& remote) {
  std::vector<std::string> lines;
  for (const http::Field& field : request.fields()) {
    if (!io::lower_case(field.name).starts_with(kTransferPrefix)) continue;
    const std::string_view name = field.name.substr(kTransferPrefix.size());
    const std::string_view value = io::trim(field.value);
    if (const Result<> sound = check_transfer_header(name, value, remote); !sound) {
      return fail(sound.error());
    }
    // To libcurl, a name and a colon alone would mean to leave the field out.
    lines.push_back(fmt::format("{}{}{}", name, value.empty() ? ";" : ": ", value));
  }
  if (lines.size() <= TpcRequest::kMaxTransferHeaders) return lines;
  return fail(std::errc::invalid_argument, "there are over {} TransferHeader fields",
              TpcRequest::kMaxTransferHeaders);
}

Result<> read_flag(const http::Request& request, std::string_view name, std::string_view yes,
                   std::string_view no, bool& flag) {
  const std::optional<std::string> field = request.field(name);
  if (!field) return {};
  flag = io::lower_case(*field) == io::lower_case(yes);
  if (flag || io::lower_case(*field) == io::lower_case(no)) return {};
  return fail(std::errc::invalid_argument, "{} must be {} or {}", name, yes, no);
}

}  // namespace

Result<> add_file_digests(std::string_view digest, std::string_view repr_digest,
                          std::vector<http::Digest>& digests) {
  for (const auto& stated : {http::parse_digest(digest), http::parse_repr_digest(repr_digest)}) {
    if (!stated) return fail(stated.error());
    for (const http::Digest& each : *stated) {
      const auto known = std::ranges::find(digests, each.type, &http::Digest::type);
      if (known == digests.end()) {
        digests.push_back(each);
      } else if (*known != each) {
        return fail(std::errc::invalid_argument, "the {} is stated both as {} and as {}", each.type,
                    known->hex, each.hex);
      }
    }
  }
  return {};
}

Result<TpcRequest> TpcRequest::parse(const http::Request& request) {
  const std::optional<std::string> source = request.field("Source");
  const std::optional<std::string> destination = request.field("Destination");
  if (source && destination) {
    return fail_invalid("a COPY cannot have both a Source and a Destination");
  }
  if (!source && !destination) return fail_invalid("a COPY needs a Source or a Destination");
  if (io::lower_case(request.field("Credential").value_or("none")) != "none") {
    return fail_invalid(
        "delegation is not supported: send 'Credential: none' and a TransferHeaderAuthorization");
  }
  auto remote = RemoteUrl::parse(source ? *source : *destination);
  if (!remote) return fail_in(source ? "Source" : "Destination", remote.error());
  auto headers = transfer_headers_of(request, *remote);
  if (!headers) return fail(headers.error());

  TpcRequest order{.is_pull = source.has_value(),
                   .remote = std::move(*remote),
                   .transfer_headers = std::move(*headers)};
  return read_flag(request, "Overwrite", "T", "F", order.may_overwrite)
      .and_then([&] {
        return read_flag(request, "RequireChecksumVerification", "true", "false",
                         order.requires_checksum);
      })
      .and_then([&] {
        return add_file_digests(request.field("Digest").value_or(""),
                                request.field("Repr-Digest").value_or(""), order.digests);
      })
      .map([&] { return std::move(order); });
}

}  // namespace nrs::server
