#include "client/src/connection.hpp"

#include "client/src/connections.hpp"
#include "io/src/fail.hpp"

namespace nrs::client {

Connection::Connection(Connections& connections, io::Endpoint server)
    : connections_(connections),
      server_(std::move(server)),
      changed_(connections.loop()),
      connect_([this](int result) {
        connect_result_ = result;
        changed_.notify();
      }) {}

io::Detached Connection::establish() {
  const std::shared_ptr<Connection> alive = shared_from_this();
  auto socket = co_await dial();
  if (!socket || failure_) {
    end(failure_ ? *failure_ : socket.error());
    co_return;
  }
  multiplexer_ = std::make_unique<Multiplexer>(connections_.loop(), connections_.buffers(),
                                               std::move(*socket), connections_.options().timeout,
                                               [this](const Error& why) { end(why); });
  const Result<> accepted = co_await log_in();
  if (accepted) {
    logged_in_ = true;
    changed_.notify();
  } else {
    close(accepted.error());
  }
}

io::Task<Result<io::UniqueFd>> Connection::dial() {
  io::Loop& loop = connections_.loop();
  Result<std::vector<io::Address>> addresses;
  if (io::is_numeric(server_)) {
    addresses = io::resolve(server_);
  } else {
    addresses = co_await connections_.blocking().run(loop, [&] { return io::resolve(server_); });
  }
  if (!addresses) co_return fail(addresses.error());

  Result<io::UniqueFd> socket;
  io::Timer patience([&] { loop.cancel(connect_); });
  for (const io::Address& address : *addresses) {
    if (failure_) break;
    socket = io::make_socket(address);
    if (!socket) continue;
    loop.arm(patience, connections_.options().timeout);
    loop.connect(connect_, socket->get(), address.get(), address.size);
    while (connect_.pending()) co_await changed_.wait();
    if (connect_result_ == 0) break;
    socket =
        fail_errno("cannot connect", connect_result_ == -ECANCELED ? ETIMEDOUT : -connect_result_);
  }
  co_return socket;
}

io::Task<Result<>> Connection::log_in() {
  const xroot::Request protocol = xroot::protocol_request();
  if (const auto reply = co_await ask(protocol); !reply) co_return fail(reply.error());

  const xroot::Request login =
      xroot::login_request(static_cast<std::uint32_t>(getpid()), connections_.user());
  const auto reply = co_await ask(login);
  if (!reply) co_return fail_in("login", reply.error());
  if (reply->redirect) co_return fail(std::errc::not_supported, "the server redirects logins");
  if (reply->body.size() > xroot::kSessionIdSize) {
    co_return fail(std::errc::permission_denied,
                   "the server requires authentication, which nrs does not support");
  }
  co_return Result<>();
}

io::Task<Result<>> Connection::ready() {
  while (!logged_in_ && !failure_) co_await changed_.wait();
  co_return failure_ ? fail(*failure_) : Result<>();
}

void Connection::call(xroot::Request request, Sink& sink, OnAnswer done) {
  if (failure_) {
    done(fail(*failure_));
  } else {
    multiplexer_->call(std::move(request), sink, std::move(done));
  }
}

io::Task<Result<Connection::Reply>> Connection::ask(const xroot::Request& request,
                                                    std::size_t limit) {
  TextSink body(limit);
  io::Signal answered(connections_.loop());
  std::optional<Result<Answer>> answer;
  call(request, body, [&](Result<Answer> result) {
    answer = std::move(result);
    answered.notify();
  });
  while (!answer) co_await answered.wait();
  if (!*answer) co_return fail(answer->error());
  co_return Reply{body.take(), (*answer)->redirect};
}

void Connection::close(const Error& why) {
  if (!failure_) failure_ = why;
  connections_.loop().cancel(connect_);
  if (multiplexer_) multiplexer_->close(why);
}

void Connection::end(const Error& why) {
  if (!failure_) failure_ = why;
  multiplexer_.reset();
  changed_.notify();
  connections_.forget(*this);
}

}  // namespace nrs::client
