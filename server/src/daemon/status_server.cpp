#include "server/src/daemon/status_server.hpp"

#include "io/src/fail.hpp"
#include "io/src/socket.hpp"
#include "io/src/thread.hpp"
#include "server/src/base/limits.hpp"
#include "server/src/http/http_connection.hpp"

namespace nrs::server {
namespace {

class StatusConnection final : public HttpConnection {
 public:
  StatusConnection(ConnectionSet& set, ClientHandover client, StatusServer::Content& content)
      : HttpConnection(set, std::move(client)), content_(content) {}

 private:
  io::Task<Result<>> respond(const RequestTarget& target) override {
    const StatusServer::Page page = content_.get(target.path());
    http::ResponseHead head(page.status);
    head.add("Cache-Control", "no-store")
        .add("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'");
    send(std::move(head), page.content_type, page.body);
    co_return Result<>();
  }

  StatusServer::Content& content_;
};

class RunningStatusServer final : public StatusServer {
 public:
  RunningStatusServer(std::unique_ptr<Content> content, std::shared_ptr<const AccessControl> access,
                      std::unique_ptr<io::Loop> loop, io::UniqueFd listener)
      : address_(io::local_endpoint(listener.get()).to_string()),
        content_(std::move(content)),
        loop_(std::move(loop)),
        admission_{*loop_, by_address_, std::move(access)},
        acceptor_(*loop_, std::move(listener), 2 * kMaxStatusConnections,
                  std::bind_front(&RunningStatusServer::accept, this), [this] { loop_->stop(); }) {
    loop_->post([this] {
      acceptor_.start();
      tick();
    });
    thread_ = io::start_thread("nrs-status", [this] { loop_->run(); });
  }

  ~RunningStatusServer() override {
    loop_->post([this] {
      tick_.cancel();
      connections_.drain();
      acceptor_.stop();
    });
  }

  [[nodiscard]] const std::string& address() const override { return address_; }

 private:
  void tick() {
    content_->each_second();
    loop_->arm(tick_, std::chrono::seconds(1));
  }

  void accept(io::UniqueFd socket, ConnectionSlot slot) {
    // Idle connections must not keep a health check out.
    if (acceptor_.connections() > kMaxStatusConnections) {
      Connection& oldest = io::take_front(connections_.all);
      connections_.all.push_back(oldest);
      oldest.drain();
    }
    Admission admission(admission_, io::peer_endpoint(socket.get()).host);
    connections_.add<StatusConnection>(
        connections_, ClientHandover{{std::move(socket)}, std::move(slot), std::move(admission)},
        *content_);
  }

  std::string address_;
  std::unique_ptr<Content> content_;
  std::unique_ptr<io::Loop> loop_;
  io::BufferPool buffers_;
  KeyedCounter by_address_;
  AdmissionControl admission_;
  ConnectionSet connections_{*loop_, buffers_, std::chrono::seconds(1)};
  Acceptor acceptor_;
  io::Timer tick_{[this] { tick(); }};
  std::jthread thread_;
};

}  // namespace

Result<std::unique_ptr<StatusServer>> StatusServer::start(std::string_view address,
                                                          std::unique_ptr<Content> content) {
  auto listener = io::Endpoint::parse(address, 0).and_then(io::listen_on);
  if (!listener) return fail(listener.error());
  auto loop = io::Loop::create();
  if (!loop) return fail(loop.error());
  return AccessControl::create({}).map([&](const auto& access) -> std::unique_ptr<StatusServer> {
    return std::make_unique<RunningStatusServer>(std::move(content), access, std::move(*loop),
                                                 std::move(*listener));
  });
}

}  // namespace nrs::server
