#include "server/src/storage/stager.hpp"

#include <fcntl.h>

#include "io/src/fail.hpp"
#include "io/src/process.hpp"
#include "server/src/log.hpp"
#include "server/src/storage/editor.hpp"
#include "server/src/storage/scratch.hpp"

namespace nrs::server {
namespace {

constexpr int kExitIfMissing = 2;

}  // namespace

Result<> Stager::check(const StageOptions& options) {
  if (options.jobs < 1 || options.jobs > kMaxStageJobs) {
    return fail(std::errc::invalid_argument, "stage-jobs must be from 1 to {}", kMaxStageJobs);
  }
  if (options.timeout <= Duration::zero()) {
    return fail(std::errc::invalid_argument, "stage-timeout must be above 0");
  }
  if (options.command.empty() || io::can_run(options.command[0])) return {};
  return fail(std::errc::invalid_argument,
              "stage-command: '{}' is not a program; give each argument on its own",
              options.command[0]);
}

io::Task<Result<>> Stager::ask_for(io::Loop& loop, std::string path) {
  if (const auto known = fetcher_.outcome(path)) co_return *known;
  const auto place = co_await names_.place(loop, path, 0);
  if (!place) co_return fail(place.error());
  fetcher_.start(path, [this, path, directory = place->volume->directory()](
                           const std::stop_token& stop) { return stage(*directory, path, stop); });
  co_return fail(still_being_fetched(path));
}

// What the command prints is for the operator alone.
Result<> Stager::stage(const Export& directory, const std::string& path,
                       const std::stop_token& stop) const {
  const auto scratch = Scratch::create(directory);
  if (!scratch) return fail(scratch.error());
  std::vector<std::string> arguments = options_.command;
  arguments.insert(arguments.end(), {path, scratch->system_path("file")});
  const auto exit = io::run_process(arguments, options_.timeout, stop);
  if (!exit) return fail_in("the stage command", exit.error());
  if (exit->code != 0 && !exit->output.empty()) {
    log(Level::kWarning, "the stage command says of {}: {}", path, exit->output);
  }
  if (exit->code == kExitIfMissing) {
    return fail(std::errc::no_such_file_or_directory, "mass storage does not have it");
  }
  if (exit->code != 0) {
    return fail(std::errc::io_error, "the stage command has failed with code {}", exit->code);
  }

  const std::string made = scratch->path("file");
  const auto fd = directory.resolve(made, O_RDONLY | O_NONBLOCK | O_NOFOLLOW);
  struct stat about{};
  if (!fd || fstat(fd->get(), &about) != 0 || !S_ISREG(about.st_mode)) {
    return fail(std::errc::io_error, "the stage command has made no file");
  }
  if (fsync(fd->get()) != 0) return fail_errno("cannot store it");
  // A client may have uploaded it meanwhile.
  if (names_.is_in_a_directory(path)) return {};
  Result<> moved = Editor(directory).rename(made, path, /*may_replace=*/false);
  return moved || moved.error().code != std::errc::file_exists ? moved : Result<>();
}

}  // namespace nrs::server
