
#include <algorithm>
#include <array>

#include "client/src/connection/url.hpp"
#include "io/src/endpoint.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "server/src/base/subnet.hpp"
#include "tools/common/units.hpp"
#include "tools/nrsd/access_settings.hpp"

namespace nrs::tools {
namespace {

using Options = ServeConfig;
using Kind = Parameter::Kind;

template <auto kField>
Result<> set_stage(Options& options, std::string_view value) {
  return set(options.stage.*kField, value);
}

template <auto kField>
Result<> set_tpc(Options& options, std::string_view value) {
  return set(options.tpc.*kField, value);
}

template <auto kField>
Result<> add_tpc_network(Options& options, std::string_view value) {
  return set_checked<kField, server::Subnet::parse>(options.tpc, value);
}

// An argument is taken as it is, even if it is empty or has spaces around it.
Result<> add_stage_argument(Options& options, std::string_view value) {
  options.stage.command.emplace_back(value);
  return {};
}

Result<> set_copy_space(Options& options, std::string_view value) {
  return parse_size(value).map([&](std::uint64_t size) { options.copies.space = size; });
}

constexpr auto kStorageSettings = std::to_array<Setting<ServeConfig>>({
    {"listen", Kind::kValue, "HOST:PORT", "Where to listen (127.0.0.1:1094)",
     set_checked<&Options::listen, parse_address>},
    {"writable", Kind::kSwitch, "", "Let clients make, change and remove files",
     set_field<&Options::writable>},
    {"anyone-may-write", Kind::kSwitch, "", "Let strangers beyond loopback make changes",
     set_field<&Options::anyone_may_write>},
    {"follow-symlinks", Kind::kSwitch, "", "Even when writable with access rules",
     set_field<&Options::follow_symlinks>},
    {"origin", Kind::kValue, "URL", "Be a proxy for the files beneath this",
     set_checked<&Options::origin, client::Url::parse>},
    {"storage", Kind::kValue, "FILE", "Serve the store of this shared object",
     set_field<&Options::storage_library>},
    {"storage-argument", Kind::kValue, "TEXT", "What to pass to it",
     set_field<&Options::storage_argument>},
    {"stage-command", Kind::kRepeatedValue, "WORD",
     "Fetches a missing file; repeat it for each argument", add_stage_argument},
    {"stage-jobs", Kind::kValue, "N", "How many of those run at once (4)",
     set_stage<&server::StageOptions::jobs>},
    {"stage-timeout", Kind::kValue, "TIME", "When one is killed (20min)",
     set_stage<&server::StageOptions::timeout>},
    {"copy-space", Kind::kValue, "SIZE", "In a pool: room for copies of hot files (none)",
     set_copy_space},
});

constexpr auto kTpcSettings = std::to_array<Setting<ServeConfig>>({
    {"tpc", Kind::kSwitch, "", "Let HTTP clients order copies from and to other servers",
     set_tpc<&server::TpcOptions::enabled>},
    {"tpc-allow", Kind::kRepeatedValue, "NETWORK", "They may reach it too; may be repeated",
     add_tpc_network<&server::TpcOptions::allow>},
    {"tpc-deny", Kind::kRepeatedValue, "NETWORK", "They may not reach it; may be repeated",
     add_tpc_network<&server::TpcOptions::deny>},
    {"tpc-forward-credentials", Kind::kRepeatedValue, "FROM=TO",
     "Those for host FROM follow redirects to TO; may be repeated",
     set_tpc<&server::TpcOptions::forward_credentials>},
    {"tpc-ca", Kind::kValue, "PATH", "Trust only this PEM file or hashed directory for them",
     set_tpc<&server::TpcOptions::authorities>},
    {"tpc-max-transfers", Kind::kValue, "N", "How many run at once (256)",
     set_tpc<&server::TpcOptions::max_transfers>},
    {"tpc-max-user-transfers", Kind::kValue, "N", "The same, for each user (128)",
     set_tpc<&server::TpcOptions::max_user_transfers>},
    {"tpc-timeout", Kind::kValue, "TIME", "How long one may take (6h)",
     set_tpc<&server::TpcOptions::timeout>},
    {"tpc-stall-timeout", Kind::kValue, "TIME", "How long the other server may stall (2min)",
     set_tpc<&server::TpcOptions::stall_timeout>},
});

constexpr auto kServingSettings = with_access_settings(std::to_array<Setting<ServeConfig>>({
    {"early-reply", Kind::kValue, "TIME", "Announce an answer that takes longer than this (30s)",
     set_field<&Options::early_reply>},
    {"max-queued", Kind::kValue, "N", "Defer a class with this many reads at a device (65536)",
     set_field<&Options::max_queued>},
    {"always-copy", Kind::kSwitch, "", "Copy cached data, for files that are changed in place",
     set_field<&Options::always_copy>},
    {"direct", Kind::kSwitch, "", "Read with O_DIRECT, past the page cache",
     set_field<&Options::direct>},
    {"block-devices", Kind::kSwitch, "", "Serve the block device nodes in DIR as files",
     set_field<&Options::block_devices>},
    {"drain-timeout", Kind::kValue, "TIME", "How long a shutdown waits for slow clients (30s)",
     set_field<&Options::drain_timeout>},
    {"manager", Kind::kRepeatedValue, "HOST:PORT", "Serve in this manager's pool; may be repeated",
     set_checked<&Options::managers, parse_address>},
    {"redirector", Kind::kValue, "HOST:PORT", "Where clients reach a stock manager",
     set_checked<&Options::redirector, parse_address>},
    {"overload-wait", Kind::kValue, "TIME",
     "In a pool: the wait at which clients are sent back (10s)",
     set_field<&Options::overload_wait>},
    {"max-client-files", Kind::kValue, "N", "Open for each address (65536, but none for loopback)",
     set_access<&server::AccessOptions::max_client_files>},
}));

}  // namespace

std::span<const Setting<ServeConfig>> serve_settings() {
  static const std::vector<Setting<ServeConfig>> all = [] {
    std::vector settings(kStorageSettings.begin(), kStorageSettings.end());
    std::ranges::copy(scheduling_settings(), std::back_inserter(settings));
    std::ranges::copy(kServingSettings, std::back_inserter(settings));
    std::ranges::copy(kTpcSettings, std::back_inserter(settings));
    return settings;
  }();
  return all;
}
}  // namespace nrs::tools
