#pragma once

#include <memory>
#include <span>
#include <string>
#include <string_view>

#include <nrs/io/result.hpp>

#include "io/src/non_movable.hpp"

struct bio_st;
struct ssl_ctx_st;
struct ssl_st;

namespace nrs::io {

/// One end of a TLS connection, from 1.2 up. It has no socket: bytes go in and out of two buffers.
class Tls : NonMovable {
 public:
  /// The most plain text in one record.
  static constexpr std::size_t kRecordSize = 16 << 10;

  /// For the peer's bytes. Ask only when read() has given nothing; that is also when it is largest.
  std::span<char> input();
  void commit_input(std::size_t count);
  /// What has come and has not been read.
  [[nodiscard]] std::size_t input_size() const;
  /// For the peer. It stays in place until it is consumed.
  std::string_view output();
  void consume_output(std::size_t count);
  [[nodiscard]] std::size_t output_size() const;

  /// Takes the handshake as far as the input allows, and says whether it is complete.
  Result<bool> handshake();
  /// Gives what the input holds, which may be nothing. With no cause, a failure is the peer's end.
  Result<std::size_t> read(std::span<char> into);
  [[nodiscard]] bool can_write() const;
  /// Up to kRecordSize, when can_write() holds.
  Result<> write(std::string_view bytes);
  void shut_down();

 private:
  friend class TlsContext;
  Tls() = default;
  Result<> check(int result);

  std::shared_ptr<ssl_st> ssl_;
  std::shared_ptr<bio_st> wire_;
};

/// The certificates of a server, or those that a client trusts. Making one reads files. Any thread
/// may use it.
class TlsContext {
 public:
  /// PEM files: the chain with the server's own certificate first, and its key.
  static Result<TlsContext> for_server(const std::string& certificates, const std::string& key);
  /// `trusted` is a PEM file or a hashed directory. If it is empty, the system's authorities are
  /// trusted, and those where a stock client looks.
  static Result<TlsContext> for_client(const std::string& trusted);

  [[nodiscard]] Result<std::unique_ptr<Tls>> accept() const;
  /// The handshake fails unless the server's certificate is trusted and names `host`.
  [[nodiscard]] Result<std::unique_ptr<Tls>> connect(const std::string& host) const;
  /// Has an OpenSSL context of another library trust the same authorities.
  void share_trust(ssl_ctx_st* other) const;

 private:
  static Result<TlsContext> create();
  [[nodiscard]] Result<std::unique_ptr<Tls>> make_session() const;

  std::shared_ptr<ssl_ctx_st> context_;
};

}  // namespace nrs::io
