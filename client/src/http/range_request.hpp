#pragma once

#include "client/src/http/body_parser.hpp"
#include "client/src/http/exchange.hpp"
#include "client/src/http/version_guard.hpp"
#include "client/src/http/wanted_ranges.hpp"

namespace nrs::client {

/// One GET that fills wanted ranges. If it is a stream, it asks for the whole file, and waits
/// whenever nothing further on is wanted.
class RangeRequest final : HttpExchange::Receiver {
 public:
  class Owner {
   public:
    virtual ~Owner() = default;
    /// The request is about to be sent, and is no stream. This adds what it is to ask for.
    virtual WantedRanges::Selection select(WantedRanges& wanted) = 0;
    /// It has filled a read, has begun to wait, or has ended. This may be within libcurl.
    virtual void on_request_changed() = 0;
  };

  RangeRequest(ConnectionPool& connections, const ServerAddress& listed, const Location& first,
               bool is_stream, VersionGuard& guard, Owner& owner);

  /// For a stream, after `wanted` has changed. Returns false if it has passed all that is wanted.
  bool resume();
  /// Moves the reads that are whole to `reads`.
  void take_filled(WantedRanges::Reads& reads);

  [[nodiscard]] bool is_stream() const { return is_stream_; }
  [[nodiscard]] bool is_sent() const { return is_sent_; }
  /// Once it has ended. It may succeed with some ranges still wanted.
  [[nodiscard]] const std::optional<Result<>>& outcome() const { return outcome_; }
  [[nodiscard]] int status() const { return exchange_.head().status(); }
  [[nodiscard]] std::size_t ranges_asked() const { return asked_.ranges; }
  [[nodiscard]] std::size_t ranges_given() const { return body_ ? body_->parts() : 0; }
  /// The server has begun to send the whole file in their place.
  [[nodiscard]] bool were_ranges_ignored() const { return were_ranges_ignored_; }
  /// Only its end shows that a body without a length is no longer than the file was.
  [[nodiscard]] bool awaits_proof_of_size() const;
  [[nodiscard]] bool has_filled_any() const { return has_filled_any_; }

  const Location first_location;
  WantedRanges wanted;

 private:
  std::vector<std::string> request_fields() override;
  bool on_head(const ResponseHead& head) override;
  std::optional<std::size_t> on_body(std::string_view bytes) override;
  void on_end(Result<> outcome) override;
  Result<> begin_body(const ResponseHead& head);
  Result<std::size_t> take(std::string_view bytes);
  std::size_t fill(std::uint64_t offset, std::string_view bytes);

  bool is_stream_;
  VersionGuard& guard_;
  std::uint64_t file_size_;
  Owner& owner_;
  bool is_sent_ = false;
  WantedRanges::Selection asked_;

  std::optional<BodyParser> body_;
  bool has_no_length_ = false;
  bool were_ranges_ignored_ = false;
  bool has_filled_any_ = false;
  WantedRanges::Reads filled_;
  Result<> body_so_far_;
  std::optional<Result<>> outcome_;
  HttpExchange exchange_;
};

}  // namespace nrs::client
