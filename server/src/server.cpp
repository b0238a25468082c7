#include <condition_variable>
#include <deque>

#include <nrs/server/server.hpp>

#include "io/src/socket.hpp"
#include "io/src/thread.hpp"
#include "io/src/xroot/wire.hpp"
#include "server/src/acceptor.hpp"
#include "server/src/log.hpp"
#include "server/src/worker.hpp"

namespace nrs::server {
namespace {

using Loops = std::vector<std::unique_ptr<io::Loop>>;

}  // namespace

/// The first loop also accepts, and deals the connections to all loops in turn.
class Server::Running : io::Pinned {
 public:
  Running(std::shared_ptr<const Rulebook> rulebook, Export served, io::UniqueFd listener,
          Loops loops)
      : rulebook_(std::move(rulebook)),
        loops_(std::move(loops)),
        shared_(rulebook_->options(), std::move(served)),
        acceptor_(*loops_.front(), std::move(listener),
                  [this](io::UniqueFd socket) { deal(std::move(socket)); }) {
    for (const auto& loop : loops_) {
      workers_.emplace_back(shared_, *loop, rulebook_, [this] { count_end(); });
    }
    loops_.front()->post([this] { acceptor_.start(); });
  }

  // Every loop runs until all are drained, because each may keep time for a device of the others.
  ~Running() {
    Options unthrottled = rulebook_->options();
    unthrottled.limits.clear();
    if (unthrottled.policy.strict) unthrottled.policy.name = "frr";
    std::ignore = reconfigure(unthrottled);
    loops_.front()->post([this] {
      acceptor_.stop();
      for (Worker& worker : workers_) worker.drain();
      count_end();
    });
    std::unique_lock lock(mutex_);
    all_ended_.wait(lock, [this] { return sockets_ == 0; });
  }

  Result<> reconfigure(Options options) {
    options.registry = shared_.options.registry;
    auto rulebook = Rulebook::create(std::move(options));
    if (!rulebook) return fail(rulebook.error());
    const std::lock_guard lock(reconfigure_mutex_);
    rulebook_ = std::move(*rulebook);
    shared_.devices.reconfigure(rulebook_->options());
    for (Worker& worker : workers_) worker.reconfigure(rulebook_);
    return {};
  }

 private:
  void deal(io::UniqueFd socket) {
    const std::lock_guard lock(mutex_);
    if (sockets_ > kMaxConnections) {
      log(Level::kWarning, "refusing {}: there are {} connections already",
          io::peer_endpoint(socket.get()).to_string(), kMaxConnections);
      return;
    }
    ++sockets_;
    workers_[dealt_++ % workers_.size()].adopt(std::move(socket));
  }

  void count_end() {
    const std::lock_guard lock(mutex_);
    if (--sockets_ == 0) all_ended_.notify_all();
  }

  std::mutex reconfigure_mutex_;
  std::shared_ptr<const Rulebook> rulebook_;
  Loops loops_;
  Shared shared_;
  Acceptor acceptor_;
  std::size_t dealt_ = 0;

  std::mutex mutex_;
  std::condition_variable all_ended_;
  std::size_t sockets_ = 1;  // the connections and the listener

  std::deque<Worker> workers_;
};

Result<Server> Server::start(const Options& options) {
  if (options.threads > kMaxThreads) {
    return fail(std::errc::invalid_argument, "there can be {} threads at most", kMaxThreads);
  }
  auto rulebook = Rulebook::create(options);
  if (!rulebook) return fail(rulebook.error());
  const auto endpoint = io::Endpoint::parse(options.listen, xroot::kDefaultPort);
  if (!endpoint) return fail(endpoint.error());

  auto served = Export::create(options);
  if (!served) return fail(served.error());
  auto loops = io::Loop::create_many(options.threads > 0 ? options.threads : io::usable_cores());
  if (!loops) return fail(loops.error());
  auto listener = io::listen_on(*endpoint);
  if (!listener) return fail(listener.error());

  std::string address = io::local_endpoint(listener->get()).to_string();
  return Server(std::make_unique<Running>(std::move(*rulebook), std::move(*served),
                                          std::move(*listener), std::move(*loops)),
                std::move(address));
}

Server::Server(std::unique_ptr<Running> running, std::string address)
    : running_(std::move(running)), address_(std::move(address)) {}
Server::Server(Server&& other) noexcept = default;
Server& Server::operator=(Server&& other) noexcept = default;
Server::~Server() = default;

Result<> Server::reconfigure(const Options& options) {
  if (!running_) return fail(std::errc::operation_canceled, "the server has stopped");
  return running_->reconfigure(options);
}

void Server::stop() { running_.reset(); }

}  // namespace nrs::server
