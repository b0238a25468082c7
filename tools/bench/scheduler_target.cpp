#include "tools/bench/scheduler_target.hpp"

#include <sys/stat.h>

#include <filesystem>
#include <random>

#include <spdlog/spdlog.h>

#include "io/src/fail.hpp"

namespace nrs::bench {

Result<> enter_secret_directory() {
  std::random_device random;
  std::string name;
  for (int i = 0; i < 4; ++i) name += fmt::format("{:08x}", random());
  if (mkdir(name.c_str(), 0700) != 0 || chdir(name.c_str()) != 0) return fail_errno("mkdir");
  return {};
}

Result<std::unique_ptr<SchedulerTarget>> SchedulerTarget::start() {
  std::error_code error;
  const std::string secret = std::filesystem::current_path(error).filename();
  if (error) return fail_errno("getcwd", error.value());
  // Whatever matters reaches the jobs as an error.
  spdlog::set_level(spdlog::level::off);
  server::Options options{.directory = "..", .listen = "127.0.0.1:0", .writable = true};
  options.access.authdb = fmt::format("u * /{}/ a\n", secret);
  return server::Server::start(options).map([&](server::Server server) {
    std::string url = fmt::format("root://{}//{}", server.address(), secret);
    return std::make_unique<SchedulerTarget>(std::move(server), std::move(url));
  });
}

Result<std::uint64_t> SchedulerTarget::bytes_of(const std::string& user) {
  return server_.stats().map([&](const server::Stats& stats) {
    const auto found = std::ranges::find(stats.users, user, &server::Stats::User::name);
    return found == stats.users.end() ? 0 : found->usage.read_bytes + found->usage.written_bytes;
  });
}

}  // namespace nrs::bench
