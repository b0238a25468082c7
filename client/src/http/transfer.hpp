#pragma once

#include <array>

#include "client/src/connection/connection_pool.hpp"
#include "client/src/connection/curl_multi.hpp"
#include "client/src/http/response_head.hpp"

namespace nrs::client {

/// One request and its response, through libcurl. Destroying it cancels it.
class HttpTransfer : io::NonMovable {
 public:
  /// So much of an unwanted body is read, which keeps the connection if that is all.
  static constexpr std::size_t kMaxUnwanted = 64 << 10;

  struct Request {
    std::string url;
    bool is_head = false;
    std::vector<std::string> fields;
  };

  /// The first two are called within libcurl, and must start or destroy no transfer.
  class Receiver {
   public:
    virtual ~Receiver() = default;
    /// Returns whether the body is wanted.
    virtual bool on_head(const ResponseHead& head) = 0;
    /// Returns how many bytes it has taken. If that is not all, the rest waits for resume(). If it
    /// is nothing, the rest is not wanted.
    virtual std::optional<std::size_t> on_body(std::string_view bytes) = 0;
    /// It succeeds if all that was wanted has come, whatever the status. This may destroy the
    /// transfer.
    virtual void on_end(Result<> outcome) = 0;
  };

  HttpTransfer(ConnectionPool& connections, HttpServer& server, Receiver& receiver)
      : connections_(connections), server_(server), receiver_(receiver) {}
  ~HttpTransfer();

  /// If this fails, the receiver is not called.
  Result<> start(const Request& request);
  void resume();

  [[nodiscard]] const ResponseHead& head() const { return head_; }
  /// Where a redirect that has ended leads, as a whole URL.
  [[nodiscard]] std::string redirect_url() const;

 private:
  template <class Value>
  CURLcode set(CURLoption option, Value value);
  Result<> set_up_tls();
  static std::size_t on_header_line(char* bytes, std::size_t one, std::size_t size, void* self);
  static std::size_t on_data(char* bytes, std::size_t one, std::size_t size, void* self);
  std::size_t take(std::string_view bytes);
  void note_heard();
  void check_silence();
  [[nodiscard]] Error error_for(CURLcode code) const;
  void end(CURLcode code);

  ConnectionPool& connections_;
  HttpServer& server_;
  Receiver& receiver_;
  CurlMulti* multi_ = nullptr;  // while it runs
  CURL* handle_ = nullptr;
  curl_slist* fields_ = nullptr;
  std::array<char, CURL_ERROR_SIZE> error_text_{};

  ResponseHead head_;
  std::optional<Error> failure_;
  bool wants_body_ = true;
  std::size_t unwanted_ = 0;
  bool is_paused_ = false;
  std::size_t taken_before_pause_ = 0;  // libcurl offers those bytes again
  io::Clock::time_point heard_;

  CurlMulti::OnEnd on_end_{[this](CURLcode code) { end(code); }};
  io::Timer silence_{[this] { check_silence(); }};
};

}  // namespace nrs::client
