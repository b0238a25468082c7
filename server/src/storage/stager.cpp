#include "server/src/storage/stager.hpp"

#include <fcntl.h>

#include "io/src/fail.hpp"
#include "io/src/process.hpp"
#include "server/src/base/log.hpp"
#include "server/src/storage/scratch_directory.hpp"

namespace nrs::server {
namespace {

constexpr int kExitIfMissing = 2;
// The command's own peers would take a longer pause for a failure.
constexpr std::chrono::seconds kLongestStop{10};

/// Writes back the file that a stage command is making, as it grows.
class GrowingFileWriteBack {
 public:
  GrowingFileWriteBack(const Export& directory, std::string path, const DeviceCharge& charge,
                       std::stop_token stop)
      : directory_(directory), path_(std::move(path)), charge_(charge), stop_(std::move(stop)) {}

  bool is_behind() { return look() && write_back_->is_behind(size_); }
  void catch_up() {
    if (written_) written_ = write_back_->catch_up(size_, io::Clock::now() + kLongestStop);
  }
  Result<> sync() {
    if (!look()) return fail(std::errc::io_error, "the stage command has made no file");
    return written_.and_then([&] { return write_back_->sync(size_); });
  }

 private:
  // The command may make its file under another name, or begin it again.
  bool look() {
    const auto about = directory_.inspect(path_);
    if (!about || !S_ISREG(about->st_mode)) return false;
    const auto size = static_cast<std::uint64_t>(about->st_size);
    if (!write_back_ || about->st_ino != inode_ || size < size_) {
      auto fd = directory_.resolve(path_, O_RDONLY | O_NONBLOCK | O_NOFOLLOW);
      if (!fd) return false;
      fd_ = std::move(*fd);
      inode_ = about->st_ino;
      write_back_.emplace(fd_.get(), charge_, stop_);
    }
    size_ = size;
    return true;
  }

  const Export& directory_;
  std::string path_;
  const DeviceCharge& charge_;
  std::stop_token stop_;
  io::UniqueFd fd_;
  ino_t inode_ = 0;
  std::uint64_t size_ = 0;
  std::optional<BlockingWriteBack> write_back_;
  Result<> written_;
};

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

io::Task<Result<>> Stager::ask_for(io::Loop& loop, std::string path, FileQos qos) {
  if (const auto known = fetcher_.outcome(path)) co_return *known;
  const auto place = co_await names_.place(loop, path, 0);
  if (!place) co_return fail(place.error());
  fetcher_.start(
      path, [this, path, qos, directory = place->volume->directory()](const std::stop_token& stop) {
        return stage(*directory, path,
                     {devices_.find(directory->space("/").device, timer_loop_), qos}, stop);
      });
  co_return fail(still_being_fetched(path));
}

// What the command prints is for the operator alone.
Result<> Stager::stage(const Export& directory, const std::string& path, const DeviceCharge& charge,
                       const std::stop_token& stop) const {
  const auto scratch = ScratchDirectory::create(directory);
  if (!scratch) return fail(scratch.error());
  std::vector<std::string> arguments = options_.command;
  arguments.insert(arguments.end(), {path, scratch->system_path("file")});
  const std::string made = scratch->path("file");
  GrowingFileWriteBack write_back(directory, made, charge, stop);
  const auto exit =
      io::run_process(arguments, options_.timeout, stop,
                      {[&] { return write_back.is_behind(); }, [&] { write_back.catch_up(); }});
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

  if (Result<> synced = write_back.sync(); !synced) return synced;
  // A client may have uploaded it meanwhile.
  if (names_.is_in_a_directory(path)) return {};
  Result<> moved = directory.rename(nullptr, made, path, /*may_replace=*/false);
  return moved || moved.error().code != std::errc::file_exists ? moved : Result<>();
}

}  // namespace nrs::server
