// The least that answers wire_load: the system calls, the copies and the cipher, and nothing else.
// It shows how much is left to gain. It checks no path and no token, waits for the disk and for a
// full socket, and sends zeros if a file is truncated. It listens on loopback.
//
//   bare_server port=PORT root=DIR [certificate=PEM key=PEM]

#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/sendfile.h>
#include <sys/stat.h>

#include <csignal>
#include <vector>

#include "bench/channel.hpp"
#include "io/src/xroot/login.hpp"
#include "io/src/xroot/responses.hpp"

namespace nrs::bench {
namespace {

using namespace xroot;

constexpr std::int32_t kLeastSendfile = 32 << 10;
// Data is sent while it is still in the processor's cache.
constexpr std::size_t kSendAt = 128 << 10;

struct Peer {
  Channel channel;
  std::string input{};
  bool has_greeted = false;
};

class BareServer {
 public:
  explicit BareServer(const Arguments& arguments)
      : root_(open(arguments.text("root").c_str(), O_PATH)) {
    const sockaddr_in address = arguments.address();
    require(bind(listener_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0,
            "cannot listen");
    listen(listener_.get(), SOMAXCONN);
    watch(listener_.get(), nullptr);
    if (arguments.text("key").empty()) return;
    tls_ = SSL_CTX_new(TLS_server_method());
    SSL_CTX_use_certificate_chain_file(tls_, arguments.text("certificate").c_str());
    SSL_CTX_use_PrivateKey_file(tls_, arguments.text("key").c_str(), SSL_FILETYPE_PEM);
    SSL_CTX_set_num_tickets(tls_, 0);
  }

  void run() {
    for (std::array<epoll_event, 256> events{};;) {
      const int count = epoll_wait(epoll_.get(), events.data(), events.size(), -1);
      for (const epoll_event& event : std::span(events).first(static_cast<unsigned>(count))) {
        if (event.data.ptr == nullptr) {
          const int socket = accept4(listener_.get(), nullptr, nullptr, SOCK_NONBLOCK);
          watch(socket, new Peer{Channel(io::UniqueFd(socket))});
        } else if (auto* peer = static_cast<Peer*>(event.data.ptr); !serve(*peer)) {
          delete peer;
        }
      }
    }
  }

 private:
  void watch(int fd, Peer* peer) {
    epoll_event event{EPOLLIN, {peer}};
    epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, fd, &event);
  }

  bool serve(Peer& peer) {
    channel_ = &peer.channel;
    do {
      const ssize_t count = channel_->receive(received_);
      if (count == 0) return false;
      if (count < 0) break;
      peer.input.append(received_.data(), static_cast<std::size_t>(count));
    } while (channel_->has_buffered());
    std::string_view rest = peer.input;
    if (rest.size() >= kHandshakeSize && !std::exchange(peer.has_greeted, true)) {
      rest.remove_prefix(kHandshakeSize);
      reply(0, view(handshake_reply(Role::kServer)));
    }
    while (peer.has_greeted && rest.size() >= RequestHeader::kSize) {
      const RequestHeader header = RequestHeader::decode(rest.data());
      if (rest.size() < RequestHeader::kSize + header.payload_size) break;
      answer(header, rest.substr(RequestHeader::kSize, header.payload_size));
      rest.remove_prefix(RequestHeader::kSize + header.payload_size);
    }
    peer.input.erase(0, peer.input.size() - rest.size());
    flush();
    return true;
  }

  void answer(const RequestHeader& header, std::string_view payload) {
    if (header.code == RequestCode::kProtocol) {
      reply(header.stream, view(ServerFlags{tls_ != nullptr ? ServerFlags::kGoToTls : 0}.encode()));
      flush();
      if (tls_ != nullptr) channel_->start_tls(tls_, SSL_set_accept_state);
    } else if (header.code == RequestCode::kOpen) {
      const int file = openat(root_.get(), std::string(payload.substr(1)).c_str(), O_RDONLY);
      struct stat about{};
      require(fstat(file, &about) == 0, "cannot open a file");
      reply(header.stream, view(pack(file)));
    } else if (header.code == RequestCode::kRead) {
      const Element range = read_range(header.parameters);
      begin_reply(header.stream, static_cast<std::size_t>(range.length));
      add_data(range);
    } else if (header.code == RequestCode::kReadv) {
      answer_vector(header.stream, payload);
    } else {
      if (header.code == RequestCode::kClose) close(static_cast<int>(handle_of(header.parameters)));
      reply(header.stream, "");
    }
  }

  void answer_vector(StreamId id, std::string_view elements) {
    std::size_t size = elements.size();
    for (std::size_t at = 0; at < elements.size(); at += Element::kSize) {
      size += static_cast<std::size_t>(Element::decode(&elements[at]).length);
    }
    begin_reply(id, size);
    for (std::size_t at = 0; at < elements.size(); at += Element::kSize) {
      add(elements.substr(at, Element::kSize));
      add_data(Element::decode(&elements[at]));
    }
  }

  void add_data(const Element& range) {
    const auto file = static_cast<int>(range.handle);
    const off_t end = range.offset + range.length;
    const bool is_copied = range.length < kLeastSendfile || channel_->is_encrypted();
    if (!is_copied) flush(MSG_MORE);
    for (off_t offset = range.offset; offset < end;) {
      const auto left = static_cast<std::size_t>(end - offset);
      if (is_copied) {
        const ssize_t count = pread(file, &output_[filled_], std::min(left, kSendAt), offset);
        require(count > 0, "cannot read");
        offset += count;
        filled_ += static_cast<std::size_t>(count);
        if (filled_ >= kSendAt) flush();
      } else if (sendfile(channel_->fd(), file, &offset, left) < 0) {
        if (errno != EAGAIN) return;
        channel_->wait_for(POLLOUT);
      }
    }
  }

  void add(std::string_view bytes) { filled_ += bytes.copy(&output_[filled_], bytes.size()); }
  void begin_reply(StreamId id, std::size_t size) {
    add(view(ResponseHeader{id, Status::kOk, static_cast<std::uint32_t>(size)}.encode()));
  }
  void reply(StreamId id, std::string_view body) {
    begin_reply(id, body.size());
    add(body);
  }
  void flush(int flags = 0) { channel_->send({output_.data(), std::exchange(filled_, 0)}, flags); }

  io::UniqueFd root_;
  io::UniqueFd listener_{socket(AF_INET, SOCK_STREAM, 0)};
  io::UniqueFd epoll_{epoll_create1(0)};
  SSL_CTX* tls_ = nullptr;
  Channel* channel_ = nullptr;  // the one that is being served
  std::vector<char> received_ = std::vector<char>(64 << 10);
  std::vector<char> output_ = std::vector<char>(3 * kSendAt);
  std::size_t filled_ = 0;
};

}  // namespace
}  // namespace nrs::bench

// NOLINTNEXTLINE(bugprone-exception-escape): bad arguments end it
int main(int argc, char** argv) {
  std::signal(SIGPIPE, SIG_IGN);
  const nrs::bench::Arguments arguments(
      {argv, argv + argc}, {{"port", "1094"}, {"root", "."}, {"certificate", ""}, {"key", ""}});
  nrs::bench::BareServer(arguments).run();
}
