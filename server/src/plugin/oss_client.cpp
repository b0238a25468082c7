#include "server/src/plugin/oss_client.hpp"

#include <poll.h>
#include <sys/stat.h>

#include <XrdNet/XrdNetAddrInfo.hh>
#include <XrdSec/XrdSecEntity.hh>
#include <XrdSec/XrdSecEntityAttr.hh>
#include <nlohmann/json.hpp>

#include "io/src/socket.hpp"
#include "io/src/text.hpp"
#include "server/src/base/base64.hpp"

namespace nrs::server {
namespace {

std::string text_of(const char* text) { return text != nullptr ? text : ""; }

std::string attribute_of(const XrdSecEntity& entity, const char* key) {
  std::string value;
  if (entity.eaAPI != nullptr) entity.eaAPI->Get(key, value);
  return value;
}

// What a token says, which this does not verify.
std::optional<Principal> claims_of(std::string_view token) try {
  const std::vector<std::string_view> parts = io::split(token, ".");
  if (parts.size() != 3) return std::nullopt;
  const auto claims = nlohmann::json::parse(from_base64(parts[1]));
  return Principal{.user = claims.value("sub", ""),
                   .groups = claims.value("wlcg.groups", std::vector<std::string>()),
                   .organisation = claims.value("iss", "")};
} catch (const nlohmann::json::exception&) {
  return std::nullopt;
}

// XRootD passes on only the subject of a token that it has verified, so the rest is read here.
std::optional<Principal> bearer_of(const XrdSecEntity& entity, const char* request_token) {
  std::optional<Principal> bearer = claims_of(text_of(request_token));
  if (bearer && !bearer->user.empty() && bearer->user == attribute_of(entity, "token.subject")) {
    return bearer;
  }
  if (std::string_view(entity.prot) != "ztn" || entity.creds == nullptr) return std::nullopt;
  return claims_of({entity.creds, static_cast<std::size_t>(entity.credslen)});
}

// The authorization plug-ins leave a token's subject, or the name that they have mapped it to.
std::optional<Principal> principal_of(const XrdSecEntity& entity, const char* request_token) {
  if (std::optional<Principal> bearer = bearer_of(entity, request_token)) return bearer;
  Principal principal{attribute_of(entity, "token.subject")};
  if (principal.user.empty()) principal.user = attribute_of(entity, "request.name");
  if (principal.user.empty() && std::string_view(entity.prot) != "host") {
    principal.user = text_of(entity.name);
  }
  if (principal.user.empty()) return std::nullopt;
  principal.organisation = text_of(entity.vorg);
  const std::string groups = text_of(entity.grps);
  for (const std::string_view group : io::split(groups, " ")) principal.groups.emplace_back(group);
  return principal;
}

// The number may have passed to another socket by the time it is asked.
std::function<bool()> watch_for_hangup(int socket) {
  const auto inode = [socket] {
    struct stat about{};
    return fstat(socket, &about) == 0 && S_ISSOCK(about.st_mode) ? about.st_ino : 0;
  };
  return [socket, inode, at_open = inode()] {
    pollfd watched{socket, POLLRDHUP, 0};
    return at_open != 0 && poll(&watched, 1, 0) > 0 && inode() == at_open;
  };
}

}  // namespace

BlockingIo::Open describe_open(const char* trace_id, const char* path, XrdOucEnv& env) {
  const XrdSecEntity* entity = env.secEnv();
  const int socket =
      entity != nullptr && entity->addrInfo != nullptr ? entity->addrInfo->SockFD() : -1;
  const std::string connection = text_of(trace_id);
  std::string login = connection.substr(0, connection.rfind('.', connection.find(':')));
  // XRootD logs in all anonymous HTTP clients under that name.
  if (login == "unknown") login.clear();
  const std::string address = io::peer_endpoint(socket).host;
  std::optional<Principal> principal =
      entity != nullptr ? principal_of(*entity, env.Get("authz")) : std::nullopt;

  std::string query = "?";
  for (const char* key : {"nrs.class", "nrs.deadline", "oss.asize"}) {
    if (const char* value = env.Get(key)) query += fmt::format("{}={}&", key, value);
  }
  // A path that nrsd would refuse is XRootD's business, and matches no rule for a path.
  Result<RequestTarget> target = RequestTarget::of(path, query);
  if (!target) target = RequestTarget::of("/", query);
  return {principal ? std::make_shared<Identity>(address, std::move(*principal), login)
                    : std::make_shared<Identity>(address, login),
          connection, std::move(*target), watch_for_hangup(socket)};
}

}  // namespace nrs::server
