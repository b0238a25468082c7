#include "tools/src/nrs/copy.hpp"

#include <sys/stat.h>

#include <algorithm>
#include <atomic>
#include <filesystem>
#include <future>

#include "client/src/url.hpp"
#include "io/src/fail.hpp"
#include "tools/src/nrs/download.hpp"
#include "tools/src/nrs/progress.hpp"
#include "tools/src/nrs/summary.hpp"
#include "tools/src/nrs/upload.hpp"
#include "tools/src/report/sources.hpp"

namespace nrs::tools {
namespace {

// For all files together: 128 MiB, which fills 10 Gbit/s at a round trip of 100 ms.
constexpr std::size_t kChunksForLongLinks = 16;

Original original_of(const Transfer& transfer, const client::File& file) {
  Original original{client::Url::parse(transfer.source()).value().path, file.size(), {}};
  for (const client::SourceReport& source : file.sources()) {
    if (source.has_file) original.modified.push_back(source.modified);
  }
  return original;
}

// The server that has given most is the likeliest to answer.
std::string url_at_main_source(const Transfer& transfer, const client::File& file) {
  const auto main = std::ranges::max(file.sources(), {}, [](const client::SourceReport& source) {
    return std::pair(source.has_file && !source.failure, source.bytes);
  });
  const std::vector<client::Location> listed = client::locations_of(transfer.from.urls).value();
  const auto own = std::ranges::find(listed, main.address,
                                     [](const auto& each) { return each.server.to_string(); });
  const client::Location& origin = own != listed.end() ? *own : listed.front();
  return fmt::format("root{}://{}/{}", origin.server.needs_tls ? "s" : "", main.address,
                     origin.path);
}

// A copy gets its name, and the time of one of the replicas, only when it is whole.
bool is_copied_already(const std::string& path, const Original& original) {
  struct stat about{};
  return stat(path.c_str(), &about) == 0 && S_ISREG(about.st_mode) &&
         static_cast<std::uint64_t>(about.st_size) == original.size &&
         std::ranges::count(original.modified,
                            std::chrono::sys_seconds(std::chrono::seconds(about.st_mtime))) > 0;
}

/// Copies the planned files, several at once.
class Copier {
 public:
  Copier(const client::Client& client, const CopyOptions& options, std::vector<Transfer> transfers)
      : client_(client),
        options_(options),
        jobs_(options.destination == "-" ? 1 : std::min(options.jobs, transfers.size())) {
    for (Transfer& transfer : transfers) summary_.files.push_back({std::move(transfer)});
  }

  Summary run(bool shows_progress) {
    Progress progress(summary_.files.size(), shows_progress);
    std::vector<std::future<void>> workers(jobs_);
    for (auto& worker : workers) worker = std::async(std::launch::async, [this] { work(); });
    for (auto& worker : workers) {
      while (worker.wait_for(Progress::kInterval) != std::future_status::ready) {
        progress.update(files_ended_, bytes_received_, bytes_wanted_);
      }
      worker.get();
    }
    summary_.seconds = progress.seconds();
    return std::move(summary_);
  }

 private:
  void work() {
    bool stream_is_broken = false;
    for (std::size_t i = next_++; i < summary_.files.size(); i = next_++) {
      Summary::File& file = summary_.files[i];
      std::optional<Error>& failure = file.transfer.failure;
      if (stream_is_broken) failure = {std::errc::operation_canceled, "a file before it failed"};
      if (!failure) {
        if (const Result<> copied = options_.uploads() ? upload_file(file) : copy_file(file);
            !copied) {
          failure = copied.error();
        }
      }
      stream_is_broken = failure && options_.destination == "-";
      ++files_ended_;
    }
  }

  Result<> upload_file(Summary::File& entry) {
    std::error_code unknown;
    const std::uint64_t size = std::filesystem::file_size(entry.transfer.local_source, unknown);
    if (!unknown) bytes_wanted_ += size;
    return upload(client_, entry.transfer, options_, progress_of_one())
        .map([&](std::uint64_t sent) { entry.size = sent; });
  }

  std::function<void(std::uint64_t)> progress_of_one() {
    return [this, counted = std::uint64_t{0}](std::uint64_t bytes) mutable {
      bytes_received_ += bytes - std::exchange(counted, bytes);
    };
  }

  Result<> copy_file(Summary::File& entry) {
    const auto file = client_.open(entry.transfer.from);
    if (!file) return fail(file.error());
    entry.size = file->size();
    const Original original = original_of(entry.transfer, *file);
    entry.was_there =
        options_.resume && !options_.force && is_copied_already(entry.transfer.to, original);
    if (entry.was_there) return {};

    auto destination = Destination::open(
        entry.transfer.to, {options_.force, !options_.no_sync,
                            options_.resume ? &original : nullptr, original.modified.front()});
    if (!destination) return fail(destination.error());
    entry.kept = destination->kept();
    bytes_wanted_ += entry.size - entry.kept;
    Result<io::Checksum> checksum = io::Checksum::create(options_.checksum);
    Result<> copied =
        Download(*file, *destination, kChunksForLongLinks / jobs_, checksum ? &*checksum : nullptr)
            .run(progress_of_one());
    // A server that cannot be asked any more has still given every byte.
    if (copied && entry.size > entry.kept && file->refresh().value_or(false)) {
      std::ignore = destination->keep(0);
      copied = fail(std::errc::io_error, "the file has changed while it was copied");
    }
    if (copied && checksum) {
      copied = compare_checksums(client_, url_at_main_source(entry.transfer, *file),
                                 options_.checksum, checksum->finish());
      // What is kept may be what is wrong.
      if (!copied && copied.error().code == std::errc::io_error) std::ignore = destination->keep(0);
    }
    {
      const std::lock_guard lock(sources_mutex_);
      report::add_up(summary_.sources, file->sources());
    }
    return copied ? destination->commit() : copied;
  }

  const client::Client& client_;
  const CopyOptions& options_;
  std::size_t jobs_;
  Summary summary_;
  std::mutex sources_mutex_;
  std::atomic<std::size_t> next_ = 0;
  std::atomic<std::size_t> files_ended_ = 0;
  std::atomic<std::uint64_t> bytes_wanted_ = 0;
  std::atomic<std::uint64_t> bytes_received_ = 0;
};

}  // namespace

Result<> copy(const client::Client& client, const CopyOptions& options) {
  auto transfers = (options.uploads() ? plan_upload : plan_copy)(client, options);
  if (!transfers) return fail(transfers.error());
  const bool data_on_screen = options.destination == "-" && isatty(STDOUT_FILENO) != 0;
  const Summary summary = Copier(client, options, std::move(*transfers))
                              .run(!options.quiet && !data_on_screen && isatty(STDERR_FILENO) != 0);
  return conclude(summary, options);
}

}  // namespace nrs::tools
