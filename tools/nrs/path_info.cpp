#include "tools/nrs/path_info.hpp"

#include <unistd.h>

#include <array>
#include <ctime>

#include "client/src/connection/url.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/common/program.hpp"

namespace nrs::tools {
namespace {

using client::Entry;
using client::Stat;

std::string_view name_of(Stat::Kind kind) {
  constexpr std::array<std::string_view, 3> kNames{"file", "directory", "other"};
  return kNames[static_cast<std::size_t>(kind)];
}

std::string format_time(std::chrono::sys_seconds time) {
  const std::time_t seconds = time.time_since_epoch().count();
  std::tm parts{};
  std::array<char, 64> text{};
  if (gmtime_r(&seconds, &parts) == nullptr) return std::to_string(seconds);
  return {text.data(), std::strftime(text.data(), text.size(), "%FT%TZ", &parts)};
}

std::string path_of(const std::string& url) {
  return client::plain_path_of(client::split_urls(url).front());
}

// Like ls, this lists a file as itself.
Result<std::vector<Entry>> entries_at(const client::Client& client, const std::string& url) {
  const auto locations = client::locations_of(url);
  if (locations && client::has_http(*locations)) return fail(client::http_is_read_only());
  const auto stat = client.stat(url);
  if (!stat) return fail(stat.error());
  if (stat->kind == Stat::Kind::kDirectory) return client.list(url);
  return std::vector<Entry>{{path_of(url), *stat}};
}

}  // namespace

Result<> print_listing(const client::Client& client, const std::string& url, bool long_form) {
  const auto entries = entries_at(client, url);
  if (!entries) return fail(entries.error());
  std::string text;
  for (const auto& [name, stat] : *entries) {
    if (long_form && stat) {
      text += fmt::format("{:9} {:>14} {} ", name_of(stat->kind), stat->size,
                          format_time(stat->modified));
    }
    text += io::printable(name) + '\n';
  }
  return write_stdout(text);
}

Result<> print_stat(const client::Client& client, const std::string& url) {
  const auto stat = client.stat(url);
  if (!stat) return fail(stat.error());
  return write_stdout(fmt::format("path:     {}\ntype:     {}\nsize:     {}\nmodified: {}\n",
                                  io::printable(path_of(url)), name_of(stat->kind), stat->size,
                                  format_time(stat->modified)));
}

Result<> print_servers(const client::Client& client, const std::string& url) {
  const auto servers = client.locate(url);
  if (!servers) return fail(servers.error());
  std::string text;
  for (const std::string& server : *servers) text += server + '\n';
  return write_stdout(text);
}

Result<> print_checksum(const client::Client& client, const std::string& url,
                        const std::string& type) {
  return client.checksum(url, type).and_then([&](const std::string& value) {
    return write_stdout(fmt::format("{} {}\n", type, io::printable(value)));
  });
}

}  // namespace nrs::tools
