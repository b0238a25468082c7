#pragma once

#include "server/src/files/file_reader.hpp"
#include "server/src/files/whole_upload.hpp"
#include "server/src/http/remote_request.hpp"
#include "server/src/http/tpc_policy.hpp"
#include "server/src/http/tpc_request.hpp"

namespace nrs::server {

/// The file at the other end of a third-party copy. Its requests, one at a time, follow redirects
/// within the policy. Each fails unless the last response is a success. What the constructor is
/// given must outlive it.
class RemoteFile : io::NonMovable {
 public:
  static constexpr int kMaxRedirects = 8;
  /// Each is `Name: value`. Unlike a TransferHeader, they follow any redirect.
  using Fields = std::vector<std::string>;

  RemoteFile(io::Loop& loop, const TpcOptions& options, const TpcPolicy& policy,
             const TpcRequest& order)
      : loop_(loop), options_(options), policy_(policy), order_(order), changed_(loop) {}

  /// A status of 404 fails with ENOENT.
  io::Task<Result<RemoteResponse>> head(Fields fields);
  io::Task<Result<RemoteResponse>> get(Fields fields, WholeUpload& into);
  io::Task<Result<RemoteResponse>> put(Fields fields, FileReader& from);
  io::Task<Result<RemoteResponse>> remove();

  /// The request under way fails soon, and later ones at once. The first reason stays.
  void cancel(Error why);
  [[nodiscard]] const std::optional<Error>& cancellation() const { return cancellation_; }

  // Of the GET or the PUT.
  [[nodiscard]] std::uint64_t bytes_moved() const { return moving_ ? moving_->bytes_moved() : 0; }
  [[nodiscard]] std::string peer() const { return moving_ ? moving_->peer() : std::string(); }
  /// Of what put() has sent.
  [[nodiscard]] const io::Checksum& sent_sum() const { return sent_sum_.value(); }

 private:
  using Method = RemoteRequest::Method;

  io::Task<Result<RemoteResponse>> follow_redirects(Method method, Fields fields);
  io::Task<Result<RemoteResponse>> exchange(RemoteRequest::Settings& settings);
  io::Task<Result<std::vector<io::Address>>> allowed_addresses(const io::Endpoint& server);
  io::Task<Result<>> receive(RemoteRequest& request);
  io::Task<Result<>> send(RemoteRequest& request);

  io::Loop& loop_;
  const TpcOptions& options_;
  const TpcPolicy& policy_;
  const TpcRequest& order_;
  io::AsyncCondition changed_;
  std::optional<Error> cancellation_;

  WholeUpload* sink_ = nullptr;
  FileReader* source_ = nullptr;
  std::optional<io::Checksum> sent_sum_;
  /// The last GET or PUT, and the last request of another kind.
  std::optional<RemoteRequest> moving_;
  std::optional<RemoteRequest> asking_;
};

}  // namespace nrs::server
