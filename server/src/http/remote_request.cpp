#include "server/src/http/remote_request.hpp"

#include <cstring>

#include "io/src/fail.hpp"
#include "io/src/thread.hpp"
#include "server/src/base/libcurl.hpp"

namespace nrs::server {
namespace {

constexpr long kCurlBufferSize = 256 << 10;
// A redirector answers a PUT only after its look-up, and data that is sent meanwhile is wasted.
constexpr std::chrono::seconds kWaitForContinue{10};

long whole_milliseconds(io::Clock::duration time) {
  return std::chrono::ceil<std::chrono::milliseconds>(time).count();
}

}  // namespace

/// The part of a request that runs in its thread.
class RemoteRequest::Transfer : io::NonMovable {
 public:
  explicit Transfer(RemoteRequest& request) : request_(request), settings_(request.settings_) {}

  Result<RemoteResponse> run() {
    if (!multi_ || !easy_) return fail(std::errc::not_enough_memory, "libcurl cannot start");
    set_connection();
    set_request();
    if (failure_) return fail(*failure_);
    set_interrupt([multi = multi_.get()] { curl().multi_wakeup(multi); });
    curl().multi_add_handle(multi_.get(), easy_.get());
    const CURLcode code = perform();
    curl().multi_remove_handle(multi_.get(), easy_.get());
    set_interrupt(nullptr);
    return judge(code);
  }

  /// Of the buffer that it still has.
  [[nodiscard]] std::size_t used() const { return used_; }

 private:
  using List = std::unique_ptr<curl_slist, void (*)(curl_slist*)>;

  template <class Value>
  void set(CURLoption option, Value value) {
    if (const CURLcode code = curl().easy_setopt(easy_.get(), option, value); code != CURLE_OK) {
      failure_ = {std::errc::not_supported, curl().easy_strerror(code)};
    }
  }

  void append(List& list, const std::string& line) {
    curl_slist* first = curl().slist_append(list.get(), line.c_str());
    if (first == nullptr) failure_ = {std::errc::not_enough_memory, "libcurl has no memory"};
    if (!list) list.reset(first);
  }

  template <auto kMember>
  static std::size_t on_bytes(char* bytes, std::size_t /*one*/, std::size_t count, void* self) {
    return (static_cast<Transfer*>(self)->*kMember)(std::span(bytes, count));
  }

  static curl_socket_t on_socket(void* self, curlsocktype /*purpose*/, curl_sockaddr* to) {
    io::Address address{.size = std::min<socklen_t>(to->addrlen, sizeof(sockaddr_storage))};
    std::memcpy(&address.storage, &to->addr, address.size);
    if (!static_cast<Transfer*>(self)->request_.guard_.allows(address)) return CURL_SOCKET_BAD;
    Result<io::UniqueFd> socket = io::make_socket(address);
    return socket ? socket->release() : CURL_SOCKET_BAD;
  }

  void set_connection() {
    set(CURLOPT_URL, settings_.url.text.c_str());
    set(CURLOPT_PROXY, "");
    set(CURLOPT_OPENSOCKETFUNCTION, on_socket);
    set(CURLOPT_OPENSOCKETDATA, this);
    set(CURLOPT_NOSIGNAL, 1L);
    set(CURLOPT_ERRORBUFFER, error_.data());
    curl().trust(easy_.get(), settings_.authorities);
    if (io::is_numeric(settings_.url.server)) return;
    // libcurl's own look-up could not be cancelled.
    std::string entry = settings_.url.server.to_string();
    for (char separator = ':'; const io::Address& address : settings_.addresses) {
      entry += std::exchange(separator, ',') + io::to_endpoint(address).host_in_url();
    }
    append(addresses_, entry);
    set(CURLOPT_RESOLVE, addresses_.get());
  }

  void set_request() {
    set(CURLOPT_HTTP_VERSION, long{CURL_HTTP_VERSION_1_1});
    set(CURLOPT_USERAGENT, "nrsd");
    set(CURLOPT_BUFFERSIZE, kCurlBufferSize);
    set(CURLOPT_HEADERFUNCTION, on_bytes<&Transfer::take_head_line>);
    set(CURLOPT_HEADERDATA, this);
    set(CURLOPT_WRITEFUNCTION, on_bytes<&Transfer::take_body>);
    set(CURLOPT_WRITEDATA, this);
    if (settings_.method == Method::kHead) set(CURLOPT_NOBODY, 1L);
    if (settings_.method == Method::kDelete) set(CURLOPT_CUSTOMREQUEST, "DELETE");
    if (settings_.method == Method::kPropfind) set(CURLOPT_CUSTOMREQUEST, "PROPFIND");
    if (settings_.method == Method::kPut) {
      set(CURLOPT_UPLOAD, 1L);
      set(CURLOPT_UPLOAD_BUFFERSIZE, kCurlBufferSize);
      set(CURLOPT_INFILESIZE_LARGE, static_cast<curl_off_t>(settings_.upload_size));
      set(CURLOPT_READFUNCTION, on_bytes<&Transfer::give_body>);
      set(CURLOPT_READDATA, this);
      set(CURLOPT_EXPECT_100_TIMEOUT_MS, whole_milliseconds(std::min<io::Clock::duration>(
                                             kWaitForContinue, settings_.stall_timeout / 2)));
      append(fields_, settings_.upload_size > 0 ? "Expect: 100-continue" : "Expect:");
    }
    for (const std::string& field : settings_.fields) append(fields_, field);
    set(CURLOPT_HTTPHEADER, fields_.get());
  }

  void set_interrupt(std::function<void()> interrupt) {
    const std::lock_guard lock(request_.mutex_);
    request_.interrupt_poll_ = std::move(interrupt);
  }

  CURLcode perform() {
    while (!request_.is_cancelled_) {
      int count = 0;
      if (curl().multi_perform(multi_.get(), &count) != CURLM_OK) return CURLE_FAILED_INIT;
      note_progress();
      if (const CURLMsg* done = curl().multi_info_read(multi_.get(), &count)) {
        return done->data.result;
      }
      const auto left = progressed_at_ + settings_.stall_timeout - io::Clock::now();
      if (left <= io::Clock::duration::zero()) {
        failure_ = {std::errc::timed_out,
                    fmt::format("it has stalled for {:g} s",
                                std::chrono::duration<double>(settings_.stall_timeout).count())};
        break;
      }
      const auto wait = static_cast<int>(std::min(whole_milliseconds(left), 1000L));
      if (curl().multi_poll(multi_.get(), nullptr, 0, wait, nullptr) != CURLM_OK) {
        return CURLE_FAILED_INIT;
      }
    }
    return CURLE_ABORTED_BY_CALLBACK;
  }

  void note_progress() {
    curl_off_t sent = 0;
    curl().easy_getinfo(easy_.get(), CURLINFO_SIZE_UPLOAD_T, &sent);
    const std::uint64_t moved = received_ + static_cast<std::uint64_t>(sent);
    if (request_.bytes_moved_.exchange(moved) != moved) progressed_at_ = io::Clock::now();

    const char* address = nullptr;
    long port = 0;
    if (knows_peer_ || response_.head_size + moved == 0) return;
    knows_peer_ = true;
    curl().easy_getinfo(easy_.get(), CURLINFO_PRIMARY_IP, &address);
    curl().easy_getinfo(easy_.get(), CURLINFO_PRIMARY_PORT, &port);
    if (address == nullptr || *address == '\0') return;
    const std::lock_guard lock(request_.mutex_);
    request_.peer_ = io::Endpoint{address, static_cast<std::uint16_t>(port)}.to_string();
  }

  [[nodiscard]] bool is_download() const {
    return (settings_.method == Method::kGet && response_.status == 200) ||
           (settings_.method == Method::kPropfind && response_.status == 207);
  }

  Result<RemoteResponse> judge(CURLcode code) {
    if (response_.has_whole_head && !is_download()) {
      const bool is_early = response_.status < 300 && request_.bytes_moved_ < settings_.upload_size;
      if (is_early) {
        return fail(std::errc::io_error, "it has answered before it had the whole file");
      }
      return std::move(response_);
    }
    if (failure_) return fail(*failure_);
    if (code != CURLE_OK) {
      return fail(std::errc::io_error, "{}{}",
                  code == CURLE_SSL_CONNECT_ERROR ? "the TLS handshake has failed: " : "",
                  error_[0] != '\0' ? error_.data() : curl().easy_strerror(code));
    }
    if (!response_.has_whole_head) return fail(std::errc::io_error, "its answer is cut short");
    return std::move(response_);
  }

  // This and the next end the transfer by taking less than they are given.
  std::size_t take_head_line(std::span<char> line) {
    if (const Result<> added = response_.add_line({line.data(), line.size()}); !added) {
      failure_ = added.error();
      return 0;
    }
    const bool needs_more = !response_.has_whole_head || is_download() || response_.status >= 400;
    return needs_more ? line.size() : 0;
  }

  std::size_t take_body(std::span<char> bytes) {
    if (!is_download()) {
      std::string& text = response_.error_text;
      const std::size_t count = std::min(bytes.size(), RemoteResponse::kMaxErrorText - text.size());
      text.append(bytes.data(), count);
      return count;
    }
    for (std::span<char> rest = bytes; !rest.empty();) {
      if (!await_buffer()) return 0;
      const std::size_t count = std::min(rest.size(), buffer_.size() - used_);
      std::memcpy(&buffer_[used_], rest.data(), count);
      rest = rest.subspan(count);
      mark_used(count);
    }
    received_ += bytes.size();
    request_.bytes_moved_ = received_;
    progressed_at_ = io::Clock::now();
    return bytes.size();
  }

  std::size_t give_body(std::span<char> room) {
    if (given_ == settings_.upload_size) return 0;
    if (!await_buffer()) return CURL_READFUNC_ABORT;
    const std::size_t count = std::min(room.size(), buffer_.size() - used_);
    std::memcpy(room.data(), &buffer_[used_], count);
    given_ += count;
    mark_used(count);
    progressed_at_ = io::Clock::now();
    return count;
  }

  // Returns false if the request is cancelled.
  bool await_buffer() {
    if (buffer_.empty()) {
      std::unique_lock lock(request_.mutex_);
      request_.lent_or_cancelled_.wait(
          lock, [this] { return !request_.lent_.empty() || request_.is_cancelled_; });
      buffer_ = std::exchange(request_.lent_, {});
    }
    return !request_.is_cancelled_;
  }

  void mark_used(std::size_t count) {
    used_ += count;
    if (used_ < buffer_.size()) return;
    buffer_ = {};
    request_.loop_.post([&request = request_, used = std::exchange(used_, 0)] {
      request.has_buffer_ = false;
      request.used_ = used;
      request.changed_.notify();
    });
  }

  RemoteRequest& request_;
  const Settings& settings_;
  RemoteResponse response_;
  std::optional<Error> failure_;
  std::span<char> buffer_;
  std::size_t used_ = 0;
  std::uint64_t received_ = 0;
  std::uint64_t given_ = 0;
  io::Clock::time_point progressed_at_ = io::Clock::now();
  bool knows_peer_ = false;

  // The handles use all of the above, so they go first.
  std::array<char, CURL_ERROR_SIZE> error_{};
  List fields_{nullptr, curl().slist_free_all};
  List addresses_{nullptr, curl().slist_free_all};
  std::unique_ptr<CURLM, CURLMcode (*)(CURLM*)> multi_{curl().multi_init(), curl().multi_cleanup};
  std::unique_ptr<CURL, void (*)(CURL*)> easy_{curl().easy_init(), curl().easy_cleanup};
};

RemoteRequest::RemoteRequest(io::Loop& loop, const NetworkGuard& guard, Settings settings,
                             io::AsyncCondition& changed)
    : loop_(loop), guard_(guard), settings_(std::move(settings)), changed_(changed) {
  // The handles are gone before the loop hears of the end, so that joining the thread is no wait.
  const auto work = [this] {
    auto transfer = std::make_unique<Transfer>(*this);
    Result<RemoteResponse> outcome = transfer->run();
    const std::size_t used = transfer->used();
    transfer.reset();
    loop_.post([this, used, outcome = std::move(outcome)]() mutable {
      has_buffer_ = false;
      used_ += used;
      outcome_ = std::move(outcome);
      changed_.notify();
    });
  };
  const Result<> started = without_exceptions([&] {
    thread_ = io::start_thread("nrs-tpc", work);
    return Result<>();
  });
  if (!started) outcome_ = fail(started.error());
}

RemoteRequest::~RemoteRequest() { assert(outcome_); }

void RemoteRequest::lend(std::span<char> buffer) {
  assert(!has_buffer_ && !buffer.empty() && !outcome_);
  has_buffer_ = true;
  const std::lock_guard lock(mutex_);
  lent_ = buffer;
  lent_or_cancelled_.notify_one();
}

void RemoteRequest::cancel() {
  if (is_cancelled_.exchange(true)) return;
  const std::lock_guard lock(mutex_);
  lent_or_cancelled_.notify_one();
  if (interrupt_poll_) interrupt_poll_();
}

std::string RemoteRequest::peer() const {
  const std::lock_guard lock(mutex_);
  return peer_;
}

}  // namespace nrs::server
