#include "server/src/http/site.hpp"

#include "io/src/fail.hpp"
#include "io/src/socket.hpp"
#include "io/src/thread.hpp"
#include "server/src/acceptor.hpp"
#include "server/src/http/http_conversation.hpp"
#include "server/src/limits.hpp"

namespace nrs::server {
namespace {

class SiteVisit final : public HttpConversation {
 public:
  SiteVisit(Venue& venue, Site::Content& content, HttpArrival arrival, OnEnded on_ended)
      : HttpConversation(venue, std::move(arrival), std::move(on_ended)), content_(content) {}

 private:
  io::Task<Result<>> respond(const Target& target) override {
    const Site::Page page = content_.get(target.path());
    http::Head head(page.status);
    head.add("Cache-Control", "no-store")
        .add("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'");
    send(std::move(head), page.content_type, page.body);
    co_return Result<>();
  }

  Site::Content& content_;
};

class RunningSite final : public Site {
 public:
  RunningSite(std::unique_ptr<Content> content, std::shared_ptr<const Gate> gate,
              std::unique_ptr<io::Loop> loop, io::UniqueFd listener)
      : address_(io::local_endpoint(listener.get()).to_string()),
        content_(std::move(content)),
        loop_(std::move(loop)),
        venue_{*loop_, buffers_, connections_, std::move(gate), {}, std::chrono::seconds(1)},
        acceptor_(*loop_, std::move(listener),
                  [this](io::UniqueFd socket) { receive(std::move(socket)); }) {
    loop_->post([this] {
      acceptor_.start();
      tick();
    });
    thread_ = io::start_thread("nrs-site", [this] { loop_->run(); });
  }

  ~RunningSite() override {
    loop_->post([this] {
      acceptor_.stop();
      tick_.cancel();
      for (Guest& visit : visits_) visit.drain();
      count_end();
    });
  }

  [[nodiscard]] const std::string& address() const override { return address_; }

 private:
  void tick() {
    content_->each_second();
    loop_->arm(tick_, std::chrono::seconds(1));
  }

  void receive(io::UniqueFd socket) {
    if (sockets_ > 2 * kMaxSiteConnections) return;
    // Idle connections must not keep a health check out.
    if (sockets_ > kMaxSiteConnections) {
      Guest& oldest = visits_.front();
      visits_.splice(visits_.end(), visits_, visits_.begin());
      oldest.drain();
    }
    ++sockets_;
    HttpArrival arrival{{std::move(socket)}, "", {}};
    visits_.push_back(*new SiteVisit(venue_, *content_, std::move(arrival), [this](Guest& ended) {
      delete &ended;
      count_end();
    }));
  }

  void count_end() {
    if (--sockets_ == 0) loop_->stop();
  }

  std::string address_;
  std::unique_ptr<Content> content_;
  std::unique_ptr<io::Loop> loop_;
  io::BufferPool buffers_;
  Census connections_;
  Venue venue_;
  Acceptor acceptor_;
  io::List<Guest> visits_;   // owned
  std::size_t sockets_ = 1;  // the connections and the listener
  io::Timer tick_{[this] { tick(); }};
  std::jthread thread_;
};

}  // namespace

Result<std::unique_ptr<Site>> Site::start(std::string_view address,
                                          std::unique_ptr<Content> content) {
  auto listener = io::Endpoint::parse(address, 0).and_then(io::listen_on);
  if (!listener) return fail(listener.error());
  auto loop = io::Loop::create();
  if (!loop) return fail(loop.error());
  return Gate::create({}).map([&](const auto& gate) -> std::unique_ptr<Site> {
    return std::make_unique<RunningSite>(std::move(content), gate, std::move(*loop),
                                         std::move(*listener));
  });
}

}  // namespace nrs::server
