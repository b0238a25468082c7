#include "client/xrdcl/plugin_state.hpp"

#include <algorithm>

#include "client/src/api/settings.hpp"
#include "client/src/connection/url.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/xroot/wire.hpp"

namespace nrs::xrdcl {

PluginState::PluginState(const std::map<std::string, std::string>& config) {
  for (const auto& [key, text] : config) {
    if (key == "url" || key == "lib" || key == "enable") continue;
    const std::string_view value = io::trim(std::string_view(text).substr(0, text.find('\r')));
    const Result<> taken =
        key == "replicas" ? set_groups(value) : client::set_option(options_, key, value);
    if (!taken && !error_) error_ = fail_in("the nrs plug-in's " + key, taken.error()).value();
  }
}

Result<> PluginState::set_groups(std::string_view text) {
  for (const std::string_view list : io::split(text, ";")) {
    std::vector<io::Endpoint>& group = groups_.emplace_back();
    for (const std::string_view each : io::split(list, ", \t")) {
      const auto server = io::Endpoint::parse(each, xroot::kDefaultPort);
      if (!server) return fail(server.error());
      group.push_back(*server);
    }
  }
  return {};
}

Result<client::Replicas> PluginState::replicas_of(const std::string& url) const {
  const auto parsed = client::Url::parse(url);
  if (!parsed) return fail(parsed.error());
  client::Replicas replicas{{url}};
  for (const std::vector<io::Endpoint>& group : groups_) {
    if (std::ranges::find(group, parsed->servers.front()) == group.end()) continue;
    for (const io::Endpoint& server : group) {
      replicas.urls.push_back(
          client::make_url(parsed->needs_tls, server.to_string(), parsed->path));
    }
  }
  return replicas;
}

Result<Runtime*> PluginState::runtime() {
  const std::lock_guard lock(mutex_);
  if (owner_ != getpid()) {
    auto client = client::Client::create(options_);
    if (!client) return fail(client.error());
    runtime_ = new Runtime(std::move(*client));
    owner_ = getpid();
  }
  return runtime_;
}

}  // namespace nrs::xrdcl
