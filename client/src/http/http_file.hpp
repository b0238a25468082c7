#pragma once

#include <list>

#include "client/src/http/queries.hpp"
#include "client/src/http/range_request.hpp"

namespace nrs::client {

/// A file at one HTTP URL. Reads queue here until the server has a connection for them, and those
/// that then adjoin go as one request. It learns what the server makes of ranges. Once a read has
/// failed, all do.
class HttpFile final : RangeRequest::Owner,
                       public std::enable_shared_from_this<HttpFile>,
                       io::NonMovable {
 public:
  /// Apache's default limit, and they fit nginx's 8 KiB for a field.
  static constexpr std::size_t kMaxRanges = 200;
  static constexpr std::uint64_t kMaxRequestSize = 8 << 20;

  /// `guard` lasts from one open of this URL to the next. See probe_http() for `keeps_counting`.
  static io::Task<Result<std::shared_ptr<HttpFile>>> open(ConnectionPool& connections,
                                                          Location listed,
                                                          std::shared_ptr<VersionGuard> guard,
                                                          std::function<bool()> keeps_counting);
  HttpFile(ConnectionPool& connections, Location listed, std::shared_ptr<VersionGuard> guard,
           const HttpAnswer& opened);

  /// The ranges are not empty, and lie within the file. The read ends later, from the loop.
  void read(const std::shared_ptr<HttpRead>& read, std::span<const Range> ranges);
  void abandon(HttpRead& read);
  /// Gives whether the file has changed. If so, the guard is for the new version from now on.
  io::Task<Result<bool>> refresh();

  /// Then a read has to wait for all that comes before it in the file.
  [[nodiscard]] bool ignores_ranges() const { return max_ranges_ == 0; }
  /// Where its redirects have led.
  [[nodiscard]] const ServerAddress& server() const { return target_.server; }

 private:
  WantedRanges::Selection select(WantedRanges& wanted) override;
  void on_request_changed() override { connections_.loop().defer(advance_); }

  void advance();
  Result<> learn_from(const RangeRequest& request);
  void cancel_requests();
  void send_queued();
  void feed_stream(WantedRanges::Reads& withdrawn);

  ConnectionPool& connections_;
  Location listed_;
  Location target_;
  std::shared_ptr<VersionGuard> guard_;
  std::size_t max_ranges_;
  std::optional<Error> failure_;

  std::map<std::uint64_t, WantedRanges> queued_;  // by group
  std::list<RangeRequest> requests_;              // only the last may be unsent
  WantedRanges::Reads filled_;
  io::DeferredCall advance_{[this] { advance(); }};
};

}  // namespace nrs::client
