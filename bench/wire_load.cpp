// A closed loop of xroot requests to a server on loopback. It prints the rounds a second. It drops
// plain data in the kernel, so that the server is the limit and not this program.
//
//   work=random|stream  a round is one read of `size` bytes from /cached
//   work=vector         one vector read of `elements` ranges at any offset, of `size` to `most`
//                       bytes. With aligned=1, the offsets are multiples of `size`.
//   work=files          open, read and close one of /many/0/0 to /many/N/999
//   work=logins         connect, log in and leave
//   tls=1, token=TEXT   how to log in

#include <fcntl.h>
#include <sys/epoll.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <deque>
#include <random>
#include <thread>

#include "bench/channel.hpp"
#include "io/src/xroot/login.hpp"
#include "io/src/xroot/responses.hpp"

namespace nrs::bench {
namespace {

using namespace std::chrono_literals;
using namespace xroot;
using Clock = std::chrono::steady_clock;

constexpr auto kWarmUp = 300ms;
constexpr std::uint64_t kFileSize = 1 << 30;
constexpr std::size_t kLeastDropped = 16 << 10;

struct Workload {
  Arguments arguments;
  std::string work = arguments.text("work");
  std::uint32_t size = arguments.number("size");
  std::uint32_t most = std::max(size, arguments.number("most"));
  std::uint32_t elements = arguments.number("elements");
  std::uint32_t alignment = work != "vector" || arguments.number("aligned") == 1 ? size : 1;
  std::uint32_t files = arguments.number("files");
  SSL_CTX* tls = arguments.number("tls") == 1 ? SSL_CTX_new(TLS_client_method()) : nullptr;
  std::mt19937_64 random{std::random_device()()};
  std::atomic<std::uint64_t> rounds = 0;
};

class Client {
 public:
  explicit Client(Workload& load) : load_(load), channel_(connect_to(load.arguments.address())) {
    output_ = view(handshake());
    queue(0, ProtocolRequest{load.tls != nullptr, load.tls != nullptr}.encode());
    reply();
    const bool goes_to_tls = ServerFlags::decode(reply()).has(ServerFlags::kGoToTls);
    require(goes_to_tls == (load.tls != nullptr), "the server does not agree about TLS");
    if (goes_to_tls) channel_.start_tls(load.tls, SSL_set_connect_state);
    call(login_request(1, "bench"));
    if (const std::string& token = load.arguments.text("token"); !token.empty()) {
      call(auth_request("ztn", encode_token(token)));
    }
  }

  [[nodiscard]] int fd() const { return channel_.fd(); }

  void prepare() {
    if (load_.work != "files") file_ = load<FileHandle>(call(open_request("/cached")).data());
    position_ = load_.random() % (kFileSize / load_.size);
  }

  void start(std::size_t depth) {
    slots_.resize(depth);
    for (std::size_t id = 0; id < depth; ++id) begin_round(static_cast<StreamId>(id));
    flush();
  }

  void on_readable(std::span<char> buffer) {
    do {
      const bool drops = body_left_ >= kLeastDropped && !channel_.is_encrypted();
      // The header of a long reply is read with little of its data.
      const std::size_t most_kept =
          slots_[0].expected >= 2 * kLeastDropped ? kLeastDropped : SIZE_MAX;
      const std::size_t limit = drops ? body_left_ : most_kept;
      const ssize_t count =
          channel_.receive(buffer.first(std::min(limit, buffer.size())), drops ? MSG_TRUNC : 0);
      require(count != 0, "the server has closed the connection");
      if (count < 0) break;
      take({buffer.data(), static_cast<std::size_t>(count)});
    } while (channel_.has_buffered());
    flush();
  }

 private:
  struct Slot {
    RequestCode code{};
    std::size_t expected = 0;
    std::size_t received = 0;
    std::array<char, sizeof(FileHandle)> handle{};
  };

  static io::UniqueFd connect_to(const sockaddr_in& address) {
    io::UniqueFd fd(socket(AF_INET, SOCK_STREAM, 0));
    require(connect(fd.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0,
            "cannot connect");
    fcntl(fd.get(), F_SETFL, O_NONBLOCK);
    return fd;
  }

  void queue(StreamId id, const Request& request) {
    const auto size = static_cast<std::uint32_t>(request.payload.size());
    output_ += view(RequestHeader{id, request.code, request.parameters, size}.encode());
    output_ += request.payload;
    if (id < slots_.size()) slots_[id].code = request.code;
  }

  void flush() {
    channel_.send(output_);
    output_.clear();
  }

  std::string wait_for_bytes(std::size_t size) {
    std::string bytes(size, '\0');
    for (std::span<char> rest = bytes; !rest.empty();) {
      const ssize_t count = channel_.receive(rest);
      require(count != 0, "the server has closed the connection");
      if (count < 0) channel_.wait_for(POLLIN);
      rest = rest.subspan(static_cast<std::size_t>(std::max<ssize_t>(count, 0)));
    }
    return bytes;
  }

  std::string reply() {
    flush();
    const auto header = ResponseHeader::decode(wait_for_bytes(ResponseHeader::kSize).data());
    std::string body = wait_for_bytes(header.size);
    require(header.status == Status::kOk, "refused: " + io::printable(body));
    return body;
  }

  std::string call(const Request& request) {
    queue(0, request);
    return reply();
  }

  Element next_range() {
    const std::uint64_t place = load_.work == "stream" ? position_++ : load_.random();
    const std::uint64_t length = load_.size + load_.random() % (load_.most - load_.size + 1);
    const std::uint64_t places = (kFileSize - load_.most) / load_.alignment;
    return {file_, static_cast<std::int32_t>(length),
            static_cast<std::int64_t>(place % places * load_.alignment)};
  }

  void begin_round(StreamId id) {
    slots_[id].expected = load_.size;
    if (load_.work == "files") {
      const std::uint64_t number = load_.random() % load_.files;
      queue(id, open_request(fmt::format("/many/{}/{}", number / 1000, number % 1000)));
    } else if (load_.work == "vector") {
      std::vector<Element> ranges(load_.elements);
      std::ranges::generate(ranges, [this] { return next_range(); });
      std::ranges::sort(ranges, {}, &Element::offset);
      Request request{RequestCode::kReadv};
      slots_[id].expected = 0;
      for (const Element& each : ranges) {
        request.payload += view(each.encode());
        slots_[id].expected += Element::kSize + static_cast<std::size_t>(each.length);
      }
      queue(id, request);
    } else {
      queue(id, read_request(next_range()));
    }
  }

  void take(std::string_view bytes) {
    while (!bytes.empty()) {
      const bool is_body = header_.size() == ResponseHeader::kSize;
      const std::string_view part =
          bytes.substr(0, is_body ? body_left_ : ResponseHeader::kSize - header_.size());
      bytes.remove_prefix(part.size());
      if (!is_body) header_ += part;
      if (header_.size() < ResponseHeader::kSize) return;
      const auto header = ResponseHeader::decode(header_.data());
      Slot& slot = slots_.at(header.stream);
      if (is_body && slot.received < slot.handle.size()) {
        part.copy(&slot.handle[slot.received], slot.handle.size() - slot.received);
      }
      slot.received += is_body ? part.size() : 0;
      body_left_ = is_body ? body_left_ - part.size() : header.size;
      if (body_left_ > 0) continue;
      header_.clear();
      if (header.status != Status::kOkSoFar) on_reply(header, slot);
    }
  }

  void on_reply(const ResponseHeader& header, Slot& slot) {
    require(header.status == Status::kOk, "a request has been refused");
    const std::size_t received = std::exchange(slot.received, 0);
    if (slot.code == RequestCode::kOpen) {
      file_ = load<FileHandle>(slot.handle.data());
      queue(header.stream, read_request({file_, static_cast<std::int32_t>(load_.size), 0}));
      return;
    }
    require(slot.code == RequestCode::kClose || received == slot.expected,
            "a reply has the wrong length");
    if (load_.work == "files" && slot.code == RequestCode::kRead) {
      queue(header.stream, close_request(file_));
      return;
    }
    ++load_.rounds;
    begin_round(header.stream);
  }

  Workload& load_;
  Channel channel_;
  std::string output_;
  std::vector<Slot> slots_;
  FileHandle file_ = 0;
  std::uint64_t position_ = 0;
  std::string header_;
  std::size_t body_left_ = 0;
};

void keep_requesting(std::deque<Client>& clients, std::size_t depth) {
  const io::UniqueFd epoll(epoll_create1(0));
  for (Client& each : clients) {
    epoll_event event{EPOLLIN, {&each}};
    epoll_ctl(epoll.get(), EPOLL_CTL_ADD, each.fd(), &event);
    each.start(depth);
  }
  std::vector<char> buffer(1 << 20);
  for (std::array<epoll_event, 256> events{};;) {
    const int count = epoll_wait(epoll.get(), events.data(), events.size(), -1);
    for (const epoll_event& event : std::span(events).first(static_cast<unsigned>(count))) {
      static_cast<Client*>(event.data.ptr)->on_readable(buffer);
    }
  }
}

// XRootD drops a connection now and then.
bool logs_in(Workload& load) try {
  const Client client(load);
  return true;
} catch (const std::runtime_error&) {
  return false;
}

void run(Workload& load) {
  // The usual key exchange, whichever the system prefers.
  if (load.tls != nullptr) SSL_CTX_set1_groups_list(load.tls, "X25519");
  const std::size_t connections = load.arguments.number("connections");
  std::deque<Client> clients;
  std::vector<std::thread> threads;
  if (load.work == "logins") {
    while (threads.size() < connections) {
      threads.emplace_back([&load] {
        for (;;) load.rounds += logs_in(load) ? 1 : 0;
      });
    }
  } else {
    while (clients.size() < connections) clients.emplace_back(load).prepare();
    threads.emplace_back([&] { keep_requesting(clients, load.arguments.number("depth")); });
  }
  std::this_thread::sleep_for(kWarmUp);
  const Clock::time_point start = Clock::now();
  load.rounds = 0;
  std::this_thread::sleep_for(std::chrono::milliseconds(load.arguments.number("ms")));
  const std::chrono::duration<double> time = Clock::now() - start;
  fmt::print("{:.1f}\n", static_cast<double>(load.rounds) / time.count());
  std::quick_exit(std::fflush(stdout));
}

}  // namespace
}  // namespace nrs::bench

// NOLINTNEXTLINE(bugprone-exception-escape): bad arguments end it
int main(int argc, char** argv) {
  std::signal(SIGPIPE, SIG_IGN);
  nrs::bench::Workload load{{{argv, argv + argc},
                             {{"port", "1094"},
                              {"work", "random"},
                              {"connections", "16"},
                              {"depth", "1"},
                              {"size", "4096"},
                              {"most", "0"},
                              {"elements", "128"},
                              {"aligned", "0"},
                              {"files", "100000"},
                              {"tls", "0"},
                              {"token", ""},
                              {"ms", "1000"}}}};
  nrs::bench::run(load);
}
