#include "io/src/http/status_server.hpp"

#include <poll.h>
#include <sys/eventfd.h>

#include <list>

#include <fmt/format.h>

#include "io/src/fail.hpp"
#include "io/src/http/response.hpp"
#include "io/src/socket.hpp"
#include "io/src/text.hpp"
#include "io/src/thread.hpp"

namespace nrs::http {
namespace {

using namespace std::chrono_literals;
using Clock = std::chrono::steady_clock;

// Past this the oldest is closed, so that idle ones cannot keep a health check out.
constexpr std::size_t kMaxConnections = 64;
// For each request and its response.
constexpr auto kRequestTimeout = 30s;

struct StatusConnection {
  io::UniqueFd socket;
  Clock::time_point expires = Clock::now() + kRequestTimeout;
  std::string input{};
  std::string output{};
  /// Once the output has gone, the input is only read until the client closes too.
  bool is_last = false;
};

class RunningStatusServer final : public StatusServer {
 public:
  RunningStatusServer(std::unique_ptr<Content> content, io::UniqueFd listener, io::UniqueFd stop)
      : address_(io::local_endpoint(listener.get()).to_string()),
        content_(std::move(content)),
        listener_(std::move(listener)),
        stop_(std::move(stop)) {}
  ~RunningStatusServer() override { eventfd_write(stop_.get(), 1); }

  [[nodiscard]] const std::string& address() const override { return address_; }

 private:
  void run() {
    for (Clock::time_point tick = Clock::now();;) {
      if (Clock::now() >= tick) {
        content_->each_second();
        tick = Clock::now() + 1s;
        can_accept_ = true;
      }
      std::vector<pollfd> watched{{stop_.get(), POLLIN, 0},
                                  {can_accept_ ? listener_.get() : -1, POLLIN, 0}};
      for (const StatusConnection& each : connections_) {
        watched.push_back(
            {each.socket.get(), static_cast<short>(each.output.empty() ? POLLIN : POLLOUT), 0});
      }
      const auto wait = std::chrono::ceil<std::chrono::milliseconds>(tick - Clock::now());
      poll(watched.data(), watched.size(), static_cast<int>(std::max(wait, 0ms).count()));
      if (watched[0].revents != 0) return;
      auto event = watched.begin() + 2;
      for (auto each = connections_.begin(); each != connections_.end(); ++event) {
        const bool stays = (event->revents == 0 || step(*each)) && Clock::now() < each->expires;
        each = stays ? std::next(each) : connections_.erase(each);
      }
      if (watched[1].revents != 0) accept();
    }
  }

  void accept() {
    io::UniqueFd socket(accept4(listener_.get(), nullptr, nullptr, SOCK_NONBLOCK | SOCK_CLOEXEC));
    // Out of descriptors, the listener would stay ready for ever.
    can_accept_ = socket || errno == EAGAIN || errno == ECONNABORTED;
    if (!socket) return;
    if (connections_.size() == kMaxConnections) connections_.pop_front();
    connections_.push_back({std::move(socket)});
  }

  // Returns whether the connection stays open.
  bool step(StatusConnection& connection) {
    const int socket = connection.socket.get();
    if (connection.output.empty()) {
      std::array<char, 4096> bytes{};
      const ssize_t count = recv(socket, bytes.data(), bytes.size(), 0);
      if (count <= 0) return count < 0 && errno == EAGAIN;
      if (!connection.is_last) {
        connection.input.append(bytes.data(), static_cast<std::size_t>(count));
      }
    } else {
      const ssize_t count =
          send(socket, connection.output.data(), connection.output.size(), MSG_NOSIGNAL);
      if (count < 0) return errno == EAGAIN;
      connection.output.erase(0, static_cast<std::size_t>(count));
      if (connection.output.empty() && connection.is_last) shutdown(socket, SHUT_WR);
    }
    if (connection.output.empty() && !connection.is_last) take_request(connection);
    return true;
  }

  void take_request(StatusConnection& connection) {
    const std::size_t size = head_size(connection.input, 0);
    if (size == 0 && connection.input.size() < kMaxHeadSize) return;
    Request request;
    Page page{.status = 431, .body = "the request's header is too long\n"};
    if (size > 0 && size <= kMaxHeadSize) {
      page = page_for(std::string_view(connection.input).substr(0, size), request);
    }
    connection.input.erase(0, size);
    connection.is_last = !request.keeps_alive || request.has_body;
    connection.expires = Clock::now() + kRequestTimeout;

    ResponseHead head(page.status);
    head.add("Cache-Control", "no-store")
        .add("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'")
        .add("Content-Type", page.content_type)
        .add("Content-Length", page.body.size());
    if (page.status == 405) head.add("Allow", "GET, HEAD");
    if (connection.is_last || request.is_old) {
      head.add("Connection", connection.is_last ? "close" : "keep-alive");
    }
    connection.output = head.finish();
    if (request.method != "HEAD") connection.output += page.body;
  }

  Page page_for(std::string_view head, Request& request) {
    if (const Result<> parsed = request.parse(head); !parsed) {
      return {.status = 400, .body = parsed.error().message + '\n'};
    }
    if (request.method != "GET" && request.method != "HEAD") {
      return {.status = 405, .body = "only GET and HEAD are supported\n"};
    }
    const std::string path =
        io::percent_decoded(io::without_query(without_authority(request.target))).value_or("");
    return content_->get(fmt::format("/{}", fmt::join(io::split(path, "/"), "/")));
  }

  std::string address_;
  std::unique_ptr<Content> content_;
  io::UniqueFd listener_;
  io::UniqueFd stop_;
  bool can_accept_ = true;
  std::list<StatusConnection> connections_;  // the oldest first
  std::jthread thread_ = io::start_thread("nrs-status", [this] { run(); });
};

}  // namespace

Result<std::unique_ptr<StatusServer>> StatusServer::start(std::string_view address,
                                                          std::unique_ptr<Content> content) {
  auto listener = io::Endpoint::parse(address, 0).and_then(io::listen_on);
  if (!listener) return fail(listener.error());
  io::UniqueFd stop(eventfd(0, EFD_CLOEXEC));
  if (!stop) return fail_errno("cannot make an eventfd");
  return std::make_unique<RunningStatusServer>(std::move(content), std::move(*listener),
                                               std::move(stop));
}

}  // namespace nrs::http
