#include "client/src/copy/copy.hpp"

#include <sys/stat.h>

#include <algorithm>
#include <atomic>
#include <cassert>
#include <filesystem>
#include <future>

#include "client/src/api/source_reports.hpp"
#include "client/src/connection/url.hpp"
#include "client/src/copy/download.hpp"
#include "client/src/copy/plan.hpp"
#include "client/src/copy/upload.hpp"
#include "io/src/fail.hpp"

namespace nrs::client {
namespace {

// For all files together: 128 MiB, which fills 10 Gbit/s at a round trip of 100 ms.
constexpr std::size_t kChunksForLongLinks = 16;
constexpr std::chrono::milliseconds kProgressInterval{100};

Original original_of(const Transfer& transfer, const File& file) {
  Original original{Url::parse(transfer.source()).value().path, file.size(), {}};
  for (const SourceReport& source : file.sources()) {
    if (source.has_file) original.modified.push_back(source.modified);
  }
  return original;
}

// The server that has given most is the likeliest to answer.
std::string url_at_main_source(const Transfer& transfer, const File& file) {
  const SourceReport main = main_source(file);
  const std::vector<Location> listed = locations_of(transfer.from.urls).value();
  const auto own = std::ranges::find(listed, main.address,
                                     [](const auto& each) { return each.server.to_string(); });
  const Location& origin = own != listed.end() ? *own : listed.front();
  return make_url(origin.server.needs_tls, main.address, origin.path);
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
  Copier(const Client& client, const CopyOptions& options, std::vector<Transfer> transfers)
      : client_(client),
        options_(options),
        jobs_(options.destination == "-" ? 1 : std::min(options.jobs, transfers.size())),
        report_{std::move(transfers)} {}

  CopyReport run(const std::function<void(const CopyProgress&)>& on_progress) {
    const auto seconds = [started = std::chrono::steady_clock::now()] {
      return std::chrono::duration<double>(std::chrono::steady_clock::now() - started).count();
    };
    on_progress({report_.files.size()});
    std::vector<std::future<void>> workers(jobs_);
    for (auto& worker : workers) worker = std::async(std::launch::async, [this] { work(); });
    for (auto& worker : workers) {
      while (worker.wait_for(kProgressInterval) != std::future_status::ready) {
        on_progress(
            {report_.files.size(), files_ended_, bytes_received_, bytes_wanted_, seconds()});
      }
      worker.get();
    }
    assert(files_ended_ == report_.files.size());
    report_.seconds = seconds();
    return std::move(report_);
  }

 private:
  void work() {
    bool stream_is_broken = false;
    for (std::size_t i = next_++; i < report_.files.size(); i = next_++) {
      Transfer& file = report_.files[i];
      std::optional<Error>& failure = file.failure;
      if (stream_is_broken) failure = {std::errc::operation_canceled, "a file before it failed"};
      if (!failure) {
        if (const Result<> copied = options_.uploads() ? upload_file(file) : download_file(file);
            !copied) {
          failure = copied.error();
        }
      }
      stream_is_broken = failure && options_.destination == "-";
      ++files_ended_;
    }
  }

  Result<> upload_file(Transfer& transfer) {
    std::error_code unknown;
    const std::uint64_t size = std::filesystem::file_size(transfer.local_source, unknown);
    if (!unknown) bytes_wanted_ += size;
    return upload(client_, transfer, options_, progress_of_one()).map([&](std::uint64_t sent) {
      transfer.size = sent;
    });
  }

  std::function<void(std::uint64_t)> progress_of_one() {
    return [this, counted = std::uint64_t{0}](std::uint64_t bytes) mutable {
      bytes_received_ += bytes - std::exchange(counted, bytes);
    };
  }

  Result<> download_file(Transfer& transfer) {
    const auto file = client_.open(transfer.from);
    if (!file) return fail(file.error());
    transfer.size = file->size();
    const Original original = original_of(transfer, *file);
    transfer.is_skipped =
        options_.resume && !options_.force && is_copied_already(transfer.to, original);
    if (transfer.is_skipped) return {};

    auto destination = Destination::open(
        transfer.to, {options_.force, !options_.no_sync, options_.resume ? &original : nullptr,
                      original.modified.front(), options_.force_hint});
    if (!destination) return fail(destination.error());
    transfer.kept = destination->kept();
    bytes_wanted_ += transfer.size - transfer.kept;
    Result<io::Checksum> checksum = io::Checksum::create(options_.checksum);
    Result<> copied =
        Download(*file, *destination, kChunksForLongLinks / jobs_, checksum ? &*checksum : nullptr)
            .run(progress_of_one());
    // A server that cannot be asked any more has still given every byte.
    if (copied && transfer.size > transfer.kept && file->refresh().value_or(false)) {
      std::ignore = destination->keep(0);
      copied = fail(std::errc::io_error, "the file has changed while it was copied");
    }
    if (copied && checksum) {
      copied = compare_checksums(client_, url_at_main_source(transfer, *file), options_.checksum,
                                 checksum->finish());
      // What is kept may be what is wrong.
      if (!copied && copied.error().code == std::errc::io_error) std::ignore = destination->keep(0);
    }
    {
      const std::lock_guard lock(sources_mutex_);
      add_up(report_.sources, file->sources());
    }
    return copied ? destination->commit() : copied;
  }

  const Client& client_;
  const CopyOptions& options_;
  std::size_t jobs_;
  CopyReport report_;
  std::mutex sources_mutex_;
  std::atomic<std::size_t> next_ = 0;
  std::atomic<std::size_t> files_ended_ = 0;
  std::atomic<std::uint64_t> bytes_wanted_ = 0;
  std::atomic<std::uint64_t> bytes_received_ = 0;
};

}  // namespace

Result<CopyReport> copy_files(const Client& client, const CopyOptions& options,
                              const std::function<void(const CopyProgress&)>& on_progress) {
  auto transfers = (options.uploads() ? plan_upload : plan_copy)(client, options);
  if (!transfers) return fail(transfers.error());
  return Copier(client, options, std::move(*transfers)).run(on_progress);
}

}  // namespace nrs::client
