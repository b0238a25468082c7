#include "server/src/http/tpc_policy.hpp"

#include <unistd.h>

#include <algorithm>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "server/src/base/libcurl.hpp"

namespace nrs::server {
namespace {

// Each has a thread.
constexpr unsigned kMostTpcTransfers = 4096;

bool is_host_pattern(std::string_view text) {
  return io::is_host_name(text.substr(text.starts_with("*.") ? 2 : 0)) ||
         io::is_numeric({std::string(text)});
}

bool matches_host(std::string_view pattern, const io::Endpoint& server) {
  if (!pattern.starts_with('*')) return server.host == pattern;
  return !io::is_numeric(server) && server.host.ends_with(pattern.substr(1));
}

}  // namespace

Result<> TpcPolicy::check(const TpcOptions& options) {
  if (const auto policy = create(options); !policy) return fail(policy.error());
  if (options.timeout <= Duration::zero() || options.stall_timeout <= Duration::zero()) {
    return fail_invalid("tpc-timeout and tpc-stall-timeout must be above 0");
  }
  if (options.max_transfers > kMostTpcTransfers) {
    return fail(std::errc::invalid_argument, "tpc-max-transfers must be at most {}",
                kMostTpcTransfers);
  }
  if (!options.enabled) return {};
  if (!options.authorities.empty() && access(options.authorities.c_str(), R_OK) != 0) {
    return fail_invalid(fail_errno("tpc-ca: " + options.authorities).value().message);
  }
  if (curl().multi_wakeup == nullptr) {
    return fail(std::errc::not_supported, "third-party copy needs libcurl.so.4, 7.68 or later");
  }
  return {};
}

Result<TpcPolicy> TpcPolicy::create(const TpcOptions& options) {
  auto guard = NetworkGuard::create(options.allow, options.deny);
  if (!guard) return fail(guard.error());
  TpcPolicy policy(std::move(*guard));
  for (const std::string& entry : options.forward_credentials) {
    const std::string text = io::lower_case(entry);
    const std::size_t equals = text.find('=');
    Forwarding rule{std::string(io::trim(text.substr(0, equals))),
                    std::string(io::trim(text.substr(equals + 1)))};
    if (equals == std::string::npos || !is_host_pattern(rule.from) || !is_host_pattern(rule.to)) {
      return fail(std::errc::invalid_argument,
                  "tpc-forward-credentials: '{}' is not like door.example.org=*.example.org",
                  entry);
    }
    policy.forwardings_.push_back(std::move(rule));
  }
  return policy;
}

bool TpcPolicy::forwards_credentials(const RemoteUrl& given, const RemoteUrl& next) const {
  if (next.has_origin_of(given)) return true;
  return next.is_encrypted && std::ranges::any_of(forwardings_, [&](const Forwarding& rule) {
           return matches_host(rule.from, given.server) && matches_host(rule.to, next.server);
         });
}

}  // namespace nrs::server
