#include "server/src/xroot/translation.hpp"

#include "io/src/text.hpp"

namespace nrs::server {

xroot::Stat to_wire(const FileStat& stat) {
  using xroot::Stat;
  Stat wire{stat.id, stat.size, 0, stat.modified};
  if (stat.is_readable) wire.flags |= Stat::kReadable;
  if (stat.is_writable) wire.flags |= Stat::kWritable;
  if (stat.is_executable) wire.flags |= Stat::kExecutable;
  if (stat.is_directory()) wire.flags |= Stat::kDirectory;
  if (stat.kind == FileStat::Kind::kOther) wire.flags |= Stat::kOther;
  if (const auto& more = stat.ownership) {
    wire.ownership = {more->changed, more->accessed, more->mode, more->owner, more->group};
  }
  return wire;
}

OpenMode open_mode_of(const xroot::OpenOptions& options) {
  return {options.modifies,      options.creates,           options.replaces,
          options.makes_parents, options.persists_on_close, options.mode};
}

Result<std::vector<RequestTarget>> targets_in(std::string_view payload) {
  std::vector<RequestTarget> targets;
  for (const std::string_view text : io::split(io::before_nul(payload), "\n")) {
    Result<RequestTarget> target = RequestTarget::parse(text);
    if (!target) return fail(target.error());
    targets.push_back(std::move(*target));
  }
  if (targets.empty()) return fail_invalid("the path is missing");
  return targets;
}

Result<std::vector<RequestTarget>> targets_to_prepare(xroot::PrepareOptions options,
                                                      std::string_view payload) {
  if (options.cancels) return fail(std::errc::not_supported, "a prepare cannot be cancelled");
  return targets_in(payload);
}

std::string encode_space(const SpaceUsage& space, bool as_stat) {
  if (!as_stat) {
    return fmt::format(
        "oss.cgroup=public&oss.space={}&oss.free={}&oss.maxf={}&oss.used={}&oss.quota=-1{}",
        space.total, space.free, space.most_free, space.total - std::min(space.free, space.total),
        '\0');
  }
  const auto text = [](const SpaceUsage::Nodes& nodes) {
    return fmt::format("{} {} {}", nodes.count, nodes.most_free >> 20U, nodes.used_percent);
  };
  return fmt::format("{} {}{}", text(space.writable), text(space.staging), '\0');
}

std::string encode_locations(const std::vector<Route::Location>& locations) {
  std::string text;
  for (const Route::Location& each : locations) {
    text += fmt::format("{}{}{} ", each.is_supervisor ? 'M' : 'S', each.is_writable ? 'w' : 'r',
                        each.address.to_string());
  }
  text.back() = '\0';
  return text;
}

}  // namespace nrs::server
