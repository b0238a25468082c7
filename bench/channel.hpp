// What wire_load and bare_server share: their arguments, and a socket that may be encrypted.
#pragma once

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>

#include <map>
#include <memory>
#include <span>
#include <stdexcept>
#include <string>

#include <fmt/core.h>
#include <openssl/ssl.h>

#include "io/src/text.hpp"
#include "io/src/unique_fd.hpp"

namespace nrs::bench {

inline void require(bool holds, std::string_view otherwise) {
  if (!holds) throw std::runtime_error(std::string(otherwise));
}

/// Words of the form key=value. Only the keys of `defaults` are taken.
class Arguments {
 public:
  Arguments(std::span<char*> words, std::map<std::string, std::string> defaults)
      : values_(std::move(defaults)) {
    for (const std::string word : words.subspan(1)) {
      const std::string key = word.substr(0, word.find('='));
      require(values_.contains(key) && key != word, "unknown argument " + word);
      values_[key] = word.substr(key.size() + 1);
    }
  }

  [[nodiscard]] const std::string& text(const std::string& key) const { return values_.at(key); }
  [[nodiscard]] std::uint32_t number(const std::string& key) const {
    return io::parse_number<std::uint32_t>(text(key)).value();
  }
  [[nodiscard]] sockaddr_in address() const {
    const auto port = static_cast<std::uint16_t>(number("port"));
    return {AF_INET, htons(port), {htonl(INADDR_LOOPBACK)}, {}};
  }

 private:
  std::map<std::string, std::string> values_;
};

/// A connected socket that does not block.
class Channel {
 public:
  explicit Channel(io::UniqueFd socket) : socket_(std::move(socket)) {
    const int on = 1;
    setsockopt(fd(), IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  }

  [[nodiscard]] int fd() const { return socket_.get(); }
  [[nodiscard]] bool is_encrypted() const { return tls_ != nullptr; }
  /// Whether receive() has more to give than epoll knows of.
  [[nodiscard]] bool has_buffered() const { return tls_ && SSL_has_pending(tls_.get()) == 1; }

  /// The next send or receive makes the handshake.
  void start_tls(SSL_CTX* context, void (*set_side)(SSL*)) {
    tls_.reset(SSL_new(context));
    // Many records leave in one call.
    BIO* output = BIO_new(BIO_f_buffer());
    BIO_set_write_buffer_size(output, 256 << 10);
    SSL_set_bio(tls_.get(), BIO_new_socket(fd(), BIO_NOCLOSE),
                BIO_push(output, BIO_new_socket(fd(), BIO_NOCLOSE)));
    SSL_set_read_ahead(tls_.get(), 1);
    SSL_set_default_read_buffer_len(tls_.get(), 128 << 10);
    set_side(tls_.get());
  }

  /// Gives 0 at the end of the connection, and less if nothing has come.
  ssize_t receive(std::span<char> into, int flags = 0) {
    if (!tls_) {
      const ssize_t count = recv(fd(), into.data(), into.size(), flags);
      return count < 0 && errno != EAGAIN ? 0 : count;
    }
    const int count = SSL_read(tls_.get(), into.data(), static_cast<int>(into.size()));
    return count > 0 || SSL_get_error(tls_.get(), count) == SSL_ERROR_WANT_READ ? count : 0;
  }

  /// Waits until all is sent, or the peer has left.
  void send(std::string_view bytes, int flags = 0) {
    while (!bytes.empty()) {
      errno = 0;
      const ssize_t count =
          tls_ ? SSL_write(tls_.get(), bytes.data(), static_cast<int>(bytes.size()))
               : ::send(fd(), bytes.data(), bytes.size(), flags);
      if (count > 0) {
        bytes.remove_prefix(static_cast<std::size_t>(count));
      } else if (errno == EAGAIN) {
        wait_for(tls_ && SSL_want_read(tls_.get()) ? POLLIN : POLLOUT);
      } else {
        return;
      }
    }
    while (tls_ && BIO_flush(SSL_get_wbio(tls_.get())) <= 0 && errno == EAGAIN) wait_for(POLLOUT);
  }

  void wait_for(short events) const {
    pollfd watched{fd(), events, 0};
    require(poll(&watched, 1, 20'000) == 1, "the peer has been silent for 20 s");
  }

 private:
  io::UniqueFd socket_;
  std::unique_ptr<SSL, void (*)(SSL*)> tls_{nullptr, SSL_free};
};

}  // namespace nrs::bench
