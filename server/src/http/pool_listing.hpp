#pragma once

#include <set>

#include "server/src/http/exchange.hpp"
#include "server/src/http/multistatus_reader.hpp"
#include "server/src/http/remote_request.hpp"

namespace nrs::server {

/// A directory that several members of a pool have. A WebDAV client cannot join their listings, so
/// the redirector asks each in turn, with the client's token. If any fails, so does the listing.
class PoolListing : io::NonMovable {
 public:
  /// In one process. Each has a thread.
  static constexpr int kMaxListings = 32;

  /// The owner notifies `changed` when the client has left.
  PoolListing(io::Loop& loop, const HttpExchange& exchange, io::AsyncCondition& changed,
              std::string path, std::vector<io::Endpoint> members,
              io::Clock::duration stall_timeout);
  ~PoolListing();

  /// Gives the directory itself. close() must be awaited in the end, even after a failure.
  io::Task<Result<FileStat>> open();
  /// None at the end.
  io::Task<Result<std::vector<Backend::Entry>>> read_batch();
  io::Task<bool> close();

 private:
  io::Task<Result<>> ask(Result<RemoteUrl> url);
  io::Task<Result<>> read_more();
  io::Task<Result<>> conclude(Result<RemoteResponse> response);
  [[nodiscard]] bool is_done() const { return !request_ && next_member_ == members_.size(); }
  bool is_new(const Backend::Entry& entry);

  io::Loop& loop_;
  const HttpExchange& exchange_;
  io::AsyncCondition& changed_;
  const std::string path_;
  const std::vector<io::Endpoint> members_;
  const io::Clock::duration stall_timeout_;
  const int number_;  // among those under way

  std::size_t next_member_ = 0;
  std::optional<RemoteUrl> url_;
  unsigned redirects_ = 0;
  std::vector<char> buffer_;
  std::optional<RemoteRequest> request_;
  MultistatusReader reader_;
  bool is_at_first_entry_ = false;

  std::optional<FileStat> directory_;
  std::vector<Backend::Entry> entries_;
  std::set<std::string> seen_;
};

}  // namespace nrs::server
