#include "io/src/tls.hpp"

#include <cassert>
#include <cstdlib>
#include <filesystem>

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include "io/src/fail.hpp"

namespace nrs::io {
namespace {

// Each way. The pages that a connection never fills take no memory.
constexpr std::size_t kWireBuffer = 128 << 10;
constexpr std::size_t kRecordOverhead = 512;

// OpenSSL queues its errors for each thread, and the first is the cause.
Failure openssl_failure(std::errc code, std::string_view subject) {
  const unsigned long error = ERR_get_error();
  ERR_clear_error();
  if (ERR_SYSTEM_ERROR(error)) return fail_errno(subject, ERR_GET_REASON(error));
  const char* reason = ERR_reason_error_string(error);
  return fail(code, "{}: {}", subject, reason != nullptr ? reason : "no cause is given");
}

bool trust(SSL_CTX* context, const char* path) {
  std::error_code ignored;
  if (std::filesystem::is_directory(path, ignored)) {
    return SSL_CTX_load_verify_dir(context, path) == 1;
  }
  return SSL_CTX_load_verify_file(context, path) == 1;
}

}  // namespace

std::span<char> Tls::input() {
  char* start = nullptr;
  const int size = BIO_nwrite0(wire_.get(), &start);
  return {start, static_cast<std::size_t>(std::max(size, 0))};
}

void Tls::commit_input(std::size_t count) {
  char* start = nullptr;
  if (count > 0) BIO_nwrite(wire_.get(), &start, static_cast<int>(count));
}

std::size_t Tls::input_size() const {
  return BIO_ctrl_wpending(wire_.get()) + static_cast<std::size_t>(SSL_pending(ssl_.get()));
}

std::string_view Tls::output() {
  char* start = nullptr;
  const int size = BIO_nread0(wire_.get(), &start);
  return {start, static_cast<std::size_t>(std::max(size, 0))};
}

void Tls::consume_output(std::size_t count) {
  char* start = nullptr;
  if (count > 0) BIO_nread(wire_.get(), &start, static_cast<int>(count));
}

std::size_t Tls::output_size() const { return BIO_ctrl_pending(wire_.get()); }

Result<> Tls::check(int result) {
  const int error = SSL_get_error(ssl_.get(), result);
  if (error == SSL_ERROR_NONE || error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE) {
    return {};
  }
  if (error == SSL_ERROR_ZERO_RETURN) return fail(Error{});
  const long verdict = SSL_get_verify_result(ssl_.get());
  if (verdict == X509_V_OK) return openssl_failure(std::errc::protocol_error, "TLS");
  ERR_clear_error();
  return fail(std::errc::protocol_error, "its certificate is refused: {}",
              X509_verify_cert_error_string(verdict));
}

Result<bool> Tls::handshake() {
  if (SSL_is_init_finished(ssl_.get()) == 1) return true;
  ERR_clear_error();
  const int result = SSL_do_handshake(ssl_.get());
  return check(result).map([&] { return result == 1; });
}

Result<std::size_t> Tls::read(std::span<char> into) {
  ERR_clear_error();
  std::size_t count = 0;
  const int result = SSL_read_ex(ssl_.get(), into.data(), into.size(), &count);
  return check(result).map([&] { return count; });
}

bool Tls::can_write() const {
  return SSL_is_init_finished(ssl_.get()) == 1 &&
         output_size() + kRecordSize + kRecordOverhead <= kWireBuffer;
}

Result<> Tls::write(std::string_view bytes) {
  assert(bytes.size() <= kRecordSize);
  ERR_clear_error();
  std::size_t count = 0;
  if (SSL_write_ex(ssl_.get(), bytes.data(), bytes.size(), &count) == 1) return {};
  return openssl_failure(std::errc::protocol_error, "TLS");
}

void Tls::shut_down() {
  SSL_shutdown(ssl_.get());
  ERR_clear_error();
}

Result<TlsContext> TlsContext::create() {
  ERR_clear_error();
  TlsContext made;
  made.context_.reset(SSL_CTX_new(TLS_method()), SSL_CTX_free);
  SSL_CTX* context = made.context_.get();
  if (context == nullptr) return openssl_failure(std::errc::not_supported, "TLS");
  SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
  // xroot connections are long, so there is little to gain from resuming one.
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(context, 0);
  // A daemon has nobody to ask for a pass phrase.
  SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return -1; });
  return made;
}

Result<TlsContext> TlsContext::for_server(const std::string& certificates, const std::string& key) {
  Result<TlsContext> made = create();
  if (!made) return made;
  SSL_CTX* context = made->context_.get();
  if (SSL_CTX_use_certificate_chain_file(context, certificates.c_str()) != 1) {
    return openssl_failure(std::errc::invalid_argument,
                           "cannot use the certificate in " + certificates);
  }
  if (SSL_CTX_use_PrivateKey_file(context, key.c_str(), SSL_FILETYPE_PEM) != 1 ||
      SSL_CTX_check_private_key(context) != 1) {
    return openssl_failure(std::errc::invalid_argument, "cannot use the key in " + key);
  }
  const X509* own = SSL_CTX_get0_certificate(context);
  if (X509_cmp_timeframe(nullptr, X509_get0_notBefore(own), X509_get0_notAfter(own)) != 0) {
    return fail(std::errc::invalid_argument,
                "the certificate in {} has expired, or is not yet valid", certificates);
  }
  return made;
}

Result<TlsContext> TlsContext::for_client(const std::string& trusted) {
  Result<TlsContext> made = create();
  if (!made) return made;
  SSL_CTX* context = made->context_.get();
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER, nullptr);
  if (!trusted.empty()) {
    if (trust(context, trusted.c_str())) return made;
    return openssl_failure(std::errc::invalid_argument, "cannot trust " + trusted);
  }
  SSL_CTX_set_default_verify_paths(context);
  trust(context, "/etc/grid-security/certificates");
  for (const char* variable : {"X509_CERT_DIR", "X509_CERT_FILE"}) {
    const char* path = secure_getenv(variable);
    if (path == nullptr || *path == '\0' || trust(context, path)) continue;
    return openssl_failure(std::errc::invalid_argument,
                           fmt::format("{}: cannot trust {}", variable, path));
  }
  return made;
}

void TlsContext::share_trust(ssl_ctx_st* other) const {
  SSL_CTX_set1_verify_cert_store(other, SSL_CTX_get_cert_store(context_.get()));
}

Result<std::unique_ptr<Tls>> TlsContext::make_session() const {
  std::unique_ptr<Tls> tls(new Tls);
  tls->ssl_.reset(SSL_new(context_.get()), SSL_free);
  BIO* inner = nullptr;
  BIO* outer = nullptr;
  if (!tls->ssl_ || BIO_new_bio_pair(&inner, kWireBuffer, &outer, kWireBuffer) != 1) {
    return openssl_failure(std::errc::not_enough_memory, "TLS");
  }
  tls->wire_.reset(outer, BIO_free);
  SSL_set_bio(tls->ssl_.get(), inner, inner);
  return tls;
}

Result<std::unique_ptr<Tls>> TlsContext::accept() const {
  auto tls = make_session();
  if (tls) SSL_set_accept_state((*tls)->ssl_.get());
  return tls;
}

Result<std::unique_ptr<Tls>> TlsContext::connect(const std::string& host) const {
  auto tls = make_session();
  if (!tls) return tls;
  SSL* ssl = (*tls)->ssl_.get();
  SSL_set_connect_state(ssl);
  if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host.c_str()) == 1) return tls;
  SSL_set_hostflags(ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
  // To OpenSSL a leading dot would mean any name in that domain.
  if (host.empty() || host.starts_with('.') || SSL_set1_host(ssl, host.c_str()) != 1 ||
      SSL_set_tlsext_host_name(ssl, host.c_str()) != 1) {
    return fail(std::errc::invalid_argument, "no certificate can name '{}'", host);
  }
  return tls;
}

}  // namespace nrs::io
