#include "client/src/http/queries.hpp"

#include "io/src/checksum.hpp"
#include "io/src/http/digest.hpp"

namespace nrs::client {
namespace {

/// An exchange for a coroutine to wait for.
class HttpQuery final : public HttpExchange::Receiver {
 public:
  HttpQuery(ConnectionPool& connections, const ServerAddress& listed, const Location& location,
            HttpExchange::Kind kind, std::string field)
      : field_(std::move(field)),
        give_up_(io::Clock::now() + connections.options().deadline),
        ended_(connections.loop()),
        exchange_(connections, listed, location, kind, *this) {}

  io::Task<Result<HttpAnswer>> answer() {
    while (!outcome_) co_await ended_.wait();
    const ResponseHead& head = exchange_.head();
    HttpAnswer answer{head, exchange_.location(), head.file_size()};
    if (!*outcome_) co_return fail(outcome_->error());
    if (head.status() != 200 && head.status() != 203 && head.status() != 206) {
      co_return fail(head.error());
    }
    if (counted_) answer.size = counted_;
    co_return answer;
  }

  [[nodiscard]] int status() const { return exchange_.head().status(); }

  std::function<bool()> keeps_counting;

 private:
  std::vector<std::string> request_fields() override {
    return field_.empty() ? std::vector<std::string>() : std::vector{field_};
  }

  bool on_head(const ResponseHead& head) override {
    if (head.status() != 206 && !head.file_size() && keeps_counting && keeps_counting()) {
      counted_ = 0;
    }
    return counted_.has_value();
  }

  std::optional<std::size_t> on_body(std::string_view bytes) override {
    if (!counted_ || !keeps_counting() || io::Clock::now() > give_up_) {
      return counted_ = std::nullopt;
    }
    *counted_ += bytes.size();
    return bytes.size();
  }

  void on_end(Result<> outcome) override {
    outcome_ = std::move(outcome);
    ended_.notify();
  }

  std::string field_;
  io::Clock::time_point give_up_;
  std::optional<std::uint64_t> counted_;
  std::optional<Result<>> outcome_;
  io::AsyncCondition ended_;
  HttpExchange exchange_;
};

}  // namespace

io::Task<Result<HttpAnswer>> probe_http(ConnectionPool& connections, ServerAddress listed,
                                        Location location, std::function<bool()> keeps_counting) {
  HttpQuery first_byte(connections, listed, location, HttpExchange::Kind::kGet, "Range: bytes=0-0");
  first_byte.keeps_counting = keeps_counting;
  Result<HttpAnswer> answer = co_await first_byte.answer();
  // An empty file has no first byte, but a server may refuse any range with the same status.
  const bool is_refused = first_byte.status() == 416;
  const bool lacks_size = answer && answer->head.status() == 206 && !answer->size;
  if (!is_refused && !(lacks_size && keeps_counting)) co_return answer;

  HttpQuery whole(connections, listed, location, HttpExchange::Kind::kGet, "");
  whole.keeps_counting = keeps_counting;
  const Result<HttpAnswer> measured = co_await whole.answer();
  if (is_refused || !measured) co_return measured;
  answer->size = measured->size;
  co_return answer;
}

// A HEAD comes first, because a GET may stage the file from tape.
io::Task<Result<Stat>> stat_over_http(ConnectionPool& connections, Location location) {
  HttpQuery query(connections, location.server, location, HttpExchange::Kind::kHead, "");
  Result<HttpAnswer> answer = co_await query.answer();
  const int status = query.status();
  if (answer ? !answer->size : status == 400 || status == 403 || status == 405 || status == 501) {
    const std::function<bool()> always = [] { return true; };
    answer = co_await probe_http(connections, location.server, location, always);
  }
  if (!answer) co_return fail(answer.error());
  if (!answer->size) co_return fail(std::errc::io_error, "it does not say how long the file is");
  co_return Stat{.size = *answer->size,
                 .modified = answer->head.time("last-modified").value_or(Stat().modified)};
}

io::Task<Result<std::string>> checksum_over_http(ConnectionPool& connections, Location location,
                                                 std::string type) {
  const auto known = io::Checksum::create(type);
  if (!known) co_return fail(known.error());
  HttpQuery query(connections, location.server, location, HttpExchange::Kind::kHead,
                  fmt::format("Want-Digest: {}", known->type()));
  const Result<HttpAnswer> answer = co_await query.answer();
  if (!answer) co_return fail(answer.error());
  for (const auto& digests : {http::parse_digest(answer->head.field("digest")),
                              http::parse_repr_digest(answer->head.field("repr-digest"))}) {
    if (!digests) co_return fail(digests.error());
    for (const http::Digest& digest : *digests) {
      if (digest.type == known->type()) co_return digest.hex;
    }
  }
  co_return fail(std::errc::not_supported, "the server gives no {} checksum", known->type());
}

}  // namespace nrs::client
