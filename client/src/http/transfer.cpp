#include "client/src/http/transfer.hpp"

#include <algorithm>

#include "client/src/connection/libcurl.hpp"
#include "io/src/fail.hpp"

namespace nrs::client {
namespace {

constexpr long kReceiveBuffer = 128 << 10;

CURLcode share_trust(CURL* /*transfer*/, void* ssl_context, void* trust) {
  static_cast<const io::TlsContext*>(trust)->share_trust(static_cast<ssl_ctx_st*>(ssl_context));
  return CURLE_OK;
}

}  // namespace

HttpTransfer::~HttpTransfer() {
  if (multi_ != nullptr) multi_->remove(handle_);
  if (handle_ != nullptr) curl().easy_cleanup(handle_);
  if (fields_ != nullptr) curl().slist_free_all(fields_);
}

template <class Value>
CURLcode HttpTransfer::set(CURLoption option, Value value) {
  return curl().easy_setopt(handle_, option, value);
}

Result<> HttpTransfer::start(const Request& request) {
  const Result<CurlMulti*> multi = connections_.curl_multi();
  if (!multi) return fail(multi.error());
  handle_ = curl().easy_init();
  if (handle_ == nullptr) return fail(std::errc::not_enough_memory, "cannot set up libcurl");
  if (Result<> ready = request.url.starts_with("https:") ? set_up_tls() : Result<>(); !ready) {
    return ready;
  }
  for (const std::string& field : request.fields) {
    fields_ = curl().slist_append(fields_, field.c_str());
  }
  set(CURLOPT_URL, request.url.c_str());
  set(CURLOPT_NOBODY, request.is_head ? 1L : 0L);
  set(CURLOPT_HTTPHEADER, fields_);
  set(CURLOPT_USERAGENT, "nrs/" NRS_VERSION);
  // HTTP/2 would put all requests behind one TCP window, and buffer a paused one without bound.
  set(CURLOPT_HTTP_VERSION, long{CURL_HTTP_VERSION_1_1});
  set(CURLOPT_SUPPRESS_CONNECT_HEADERS, 1L);
  set(CURLOPT_NOSIGNAL, 1L);
#if CURL_AT_LEAST_VERSION(7, 87, 0)
  set(CURLOPT_QUICK_EXIT, 1L);  // or cancelling waits for the look-up of a name
#endif
  set(CURLOPT_BUFFERSIZE, kReceiveBuffer);
  set(CURLOPT_ERRORBUFFER, error_text_.data());
  set(CURLOPT_HEADERFUNCTION, on_header_line);
  set(CURLOPT_HEADERDATA, this);
  set(CURLOPT_WRITEFUNCTION, on_data);
  set(CURLOPT_WRITEDATA, this);
  multi_ = *multi;
  multi_->add(handle_, on_end_);
  heard_ = io::Clock::now();
  check_silence();
  return {};
}

// libcurl would read all the authorities again for each connection, and knows fewer places.
Result<> HttpTransfer::set_up_tls() {
  const char* library = curl().version_info(CURLVERSION_NOW)->ssl_version;
  if (library == nullptr || !std::string_view(library).starts_with("OpenSSL/3.")) {
    return fail(std::errc::not_supported, "HTTPS needs a libcurl that is built with OpenSSL 3");
  }
  const Result<io::TlsContext>& trust = connections_.tls();
  if (!trust) return fail(trust.error());
  set(CURLOPT_CAINFO, static_cast<const char*>(nullptr));
  set(CURLOPT_CAPATH, static_cast<const char*>(nullptr));
  set(CURLOPT_SSLVERSION, long{CURL_SSLVERSION_TLSv1_2});
  set(CURLOPT_SSL_CTX_FUNCTION, share_trust);
  set(CURLOPT_SSL_CTX_DATA, &*trust);
  return {};
}

void HttpTransfer::resume() {
  if (multi_ == nullptr || !std::exchange(is_paused_, false)) return;
  heard_ = io::Clock::now();
  if (const CURLcode code = curl().easy_pause(handle_, CURLPAUSE_CONT); code != CURLE_OK) end(code);
}

std::string HttpTransfer::redirect_url() const {
  const char* known = nullptr;
  curl().easy_getinfo(handle_, CURLINFO_REDIRECT_URL, &known);
  if (known != nullptr) return known;

  // libcurl says only if it has had all of the body.
  std::string location(head_.field("location"));
  curl().easy_getinfo(handle_, CURLINFO_EFFECTIVE_URL, &known);
  const std::unique_ptr<CURLU, void (*)(CURLU*)> url(curl().url(), curl().url_cleanup);
  const auto set = [&](const char* text) {
    return curl().url_set(url.get(), CURLUPART_URL, text, 0) == CURLUE_OK;
  };
  char* whole = nullptr;
  if (!location.empty() && set(known) && set(location.c_str()) &&
      curl().url_get(url.get(), CURLUPART_URL, &whole, 0) == CURLUE_OK) {
    location = whole;
    curl().free(whole);
  }
  return location;
}

std::size_t HttpTransfer::on_header_line(char* bytes, std::size_t /*one*/, std::size_t size,
                                         void* self) {
  auto& transfer = *static_cast<HttpTransfer*>(self);
  const bool was_whole = transfer.head_.is_whole();
  if (const Result<> added = transfer.head_.add_line({bytes, size}); !added) {
    transfer.failure_ = added.error();
    return 0;
  }
  if (!was_whole && transfer.head_.is_whole()) {
    transfer.note_heard();
    transfer.wants_body_ = transfer.receiver_.on_head(transfer.head_);
    // libcurl works out where a redirect leads only if it gets to the body.
    const bool is_long =
        transfer.head_.status() == 200 && transfer.head_.file_size() > kMaxUnwanted;
    if (!transfer.wants_body_ && is_long) return 0;
  }
  return size;
}

std::size_t HttpTransfer::on_data(char* bytes, std::size_t /*one*/, std::size_t size, void* self) {
  return static_cast<HttpTransfer*>(self)->take({bytes, size});
}

// Gives what libcurl expects of a write callback.
std::size_t HttpTransfer::take(std::string_view bytes) {
  const std::size_t repeated = std::min(taken_before_pause_, bytes.size());
  taken_before_pause_ -= repeated;
  if (repeated == bytes.size()) return bytes.size();
  const auto taken = wants_body_ ? receiver_.on_body(bytes.substr(repeated)) : std::nullopt;
  if (!taken) {
    wants_body_ = false;
    unwanted_ += bytes.size();
    return unwanted_ > kMaxUnwanted ? 0 : bytes.size();
  }
  note_heard();
  if (repeated + *taken == bytes.size()) return bytes.size();
  taken_before_pause_ = repeated + *taken;
  is_paused_ = true;
  return CURL_WRITEFUNC_PAUSE;
}

void HttpTransfer::note_heard() {
  heard_ = io::Clock::now();
  server_.note_heard(heard_);
}

void HttpTransfer::check_silence() {
  const std::chrono::nanoseconds timeout = connections_.options().timeout;
  const io::Clock::time_point now = io::Clock::now();
  if (is_paused_) heard_ = now;
  if (now < heard_ + timeout) {
    connections_.loop().arm(silence_, heard_ + timeout);
    return;
  }
  failure_ = {std::errc::timed_out,
              fmt::format("silent for {:g} s", std::chrono::duration<double>(timeout).count())};
  end(CURLE_OPERATION_TIMEDOUT);
}

Error HttpTransfer::error_for(CURLcode code) const {
  const std::string text = error_text_[0] != 0 ? error_text_.data() : curl().easy_strerror(code);
  long number = 0;
  curl().easy_getinfo(handle_, CURLINFO_OS_ERRNO, &number);
  switch (code) {
    case CURLE_COULDNT_CONNECT:
      return {number != 0 ? static_cast<std::errc>(number) : std::errc::connection_refused, text};
    case CURLE_GOT_NOTHING:
    case CURLE_PARTIAL_FILE:
    case CURLE_RECV_ERROR:
    case CURLE_SEND_ERROR: return {std::errc::connection_reset, text};
    case CURLE_PEER_FAILED_VERIFICATION: return {std::errc::permission_denied, text};
    case CURLE_UNSUPPORTED_PROTOCOL:
    case CURLE_WEIRD_SERVER_REPLY:
      return {std::errc::protocol_error, "its answer is not HTTP: " + text};
    default: return {std::errc::io_error, text};
  }
}

void HttpTransfer::end(CURLcode code) {
  silence_.cancel();
  Result<> outcome;
  if (wants_body_ && (code != CURLE_OK || !head_.is_whole())) {
    outcome = fail(failure_.value_or(error_for(code == CURLE_OK ? CURLE_GOT_NOTHING : code)));
  }
  std::exchange(multi_, nullptr)->remove(handle_);
  receiver_.on_end(std::move(outcome));
}

}  // namespace nrs::client
