#pragma once

#include "io/src/http/digest.hpp"
#include "io/src/http/request.hpp"
#include "server/src/http/remote_url.hpp"

namespace nrs::server {

/// What a COPY between this server and another asks for.
struct TpcRequest {
  static constexpr std::size_t kMaxTransferHeaders = 64;

  static Result<TpcRequest> parse(const http::Request& request);

  /// Whether the other server is the source.
  bool is_pull = false;
  RemoteUrl remote;
  /// For the other server, each as libcurl takes it. Any of them may be a credential.
  std::vector<std::string> transfer_headers;
  bool may_overwrite = true;
  /// Fail if there is no checksum to compare with.
  bool requires_checksum = false;
  /// What the client says the file's checksums are.
  std::vector<http::Digest> digests{};
};

/// Adds what a Digest and a Repr-Digest field state to `digests`, which has each type once.
Result<> add_file_digests(std::string_view digest, std::string_view repr_digest,
                          std::vector<http::Digest>& digests);

}  // namespace nrs::server
