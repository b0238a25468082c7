#include "client/src/connection/curl_multi.hpp"

#include <poll.h>
#include <sys/epoll.h>

#include <algorithm>
#include <array>

#include "client/src/connection/libcurl.hpp"
#include "io/src/fail.hpp"

namespace nrs::client {

Result<std::unique_ptr<CurlMulti>> CurlMulti::create(io::Loop& loop) {
  if (!curl().is_loaded()) return fail(std::errc::not_supported, "HTTP needs libcurl.so.4");
  io::UniqueFd epoll(epoll_create1(EPOLL_CLOEXEC));
  if (!epoll) return fail_errno("cannot set up epoll");
  CURLM* handle = curl().multi_init();
  if (handle == nullptr) return fail(std::errc::not_enough_memory, "cannot set up libcurl");
  return std::unique_ptr<CurlMulti>(new CurlMulti(loop, std::move(epoll), handle));
}

CurlMulti::CurlMulti(io::Loop& loop, io::UniqueFd epoll, CURLM* handle)
    : loop_(loop), epoll_(std::move(epoll)), handle_(handle) {
  curl().multi_setopt(handle_, CURLMOPT_SOCKETFUNCTION, watch_socket);
  curl().multi_setopt(handle_, CURLMOPT_SOCKETDATA, this);
  curl().multi_setopt(handle_, CURLMOPT_TIMERFUNCTION, set_timer);
  curl().multi_setopt(handle_, CURLMOPT_TIMERDATA, this);
  curl().multi_setopt(handle_, CURLMOPT_MAXCONNECTS, kMaxIdleConnections);
  loop_.poll(ready_, epoll_.get(), POLLIN);
}

CurlMulti::~CurlMulti() { curl().multi_cleanup(handle_); }

void CurlMulti::add(CURL* transfer, const OnEnd& on_end) {
  curl().easy_setopt(transfer, CURLOPT_PRIVATE, &on_end);
  curl().multi_add_handle(handle_, transfer);
}

void CurlMulti::remove(CURL* transfer) { curl().multi_remove_handle(handle_, transfer); }

void CurlMulti::close(std::function<void()> on_closed) {
  on_closed_ = std::move(on_closed);
  timer_.cancel();
  loop_.cancel(ready_);
}

// A socket that cannot be watched stays silent, and its request times out.
int CurlMulti::watch_socket(CURL* /*transfer*/, curl_socket_t socket, int what, void* self,
                            void* /*data*/) {
  const int epoll = static_cast<CurlMulti*>(self)->epoll_.get();
  epoll_event event{0, {.fd = socket}};
  if ((what & CURL_POLL_IN) != 0) event.events |= EPOLLIN;
  if ((what & CURL_POLL_OUT) != 0) event.events |= EPOLLOUT;
  if (event.events == 0) {
    epoll_ctl(epoll, EPOLL_CTL_DEL, socket, nullptr);
  } else if (epoll_ctl(epoll, EPOLL_CTL_ADD, socket, &event) != 0) {
    epoll_ctl(epoll, EPOLL_CTL_MOD, socket, &event);
  }
  return 0;
}

int CurlMulti::set_timer(CURLM* /*handle*/, long milliseconds, void* self) {
  auto& multi = *static_cast<CurlMulti*>(self);
  if (milliseconds < 0 || multi.on_closed_) {
    multi.timer_.cancel();
  } else {
    multi.loop_.arm(multi.timer_, std::chrono::milliseconds(milliseconds));
  }
  return 0;
}

void CurlMulti::on_ready() {
  if (on_closed_) {
    on_closed_();
    return;
  }
  std::array<epoll_event, 64> events{};
  const int count = epoll_wait(epoll_.get(), events.data(), events.size(), 0);
  for (const epoll_event& event :
       std::span(events).first(static_cast<std::size_t>(std::max(count, 0)))) {
    act(event.data.fd,
        ((event.events & (EPOLLIN | EPOLLHUP | EPOLLERR)) != 0 ? CURL_CSELECT_IN : 0) |
            ((event.events & EPOLLOUT) != 0 ? CURL_CSELECT_OUT : 0));
  }
  loop_.poll(ready_, epoll_.get(), POLLIN);
}

void CurlMulti::act(curl_socket_t socket, int events) {
  int left = 0;
  curl().multi_socket_action(handle_, socket, events, &left);
  while (const CURLMsg* message = curl().multi_info_read(handle_, &left)) {
    if (message->msg != CURLMSG_DONE) continue;
    const OnEnd* on_end = nullptr;
    curl().easy_getinfo(message->easy_handle, CURLINFO_PRIVATE, &on_end);
    const OnEnd own_copy = *on_end;
    own_copy(message->data.result);
  }
}

}  // namespace nrs::client
