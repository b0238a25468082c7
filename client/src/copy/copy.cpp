#include "client/src/copy/copy.hpp"

#include <sys/stat.h>

#include <algorithm>
#include <atomic>
#include <cassert>
#include <filesystem>
#include <future>

#include "client/src/api/source_reports.hpp"
#include "client/src/copy/download.hpp"
#include "client/src/copy/plan.hpp"
#include "client/src/copy/upload.hpp"
#include "io/src/fail.hpp"

namespace nrs::client {
namespace {

// For all files together: 128 MiB, which fills 10 Gbit/s at a round trip of 100 ms.
constexpr std::size_t kChunksForLongLinks = 16;
constexpr std::chrono::milliseconds kProgressInterval{100};

SourceVersion source_version_of(const FileCopy& item, const File& file) {
  SourceVersion version{Url::parse(item.source()).value().path, file.size(), {}};
  for (const SourceReport& source : file.sources()) {
    if (source.has_file) version.modified.push_back(source.modified);
  }
  return version;
}

// The server that has given most is the likeliest to answer.
std::string url_at_main_source(const FileCopy& item, const File& file) {
  const SourceReport main = main_source(file);
  const std::vector<Location> listed = locations_of(item.from.urls).value();
  const auto own = std::ranges::find(listed, main.address,
                                     [](const auto& each) { return each.server.to_string(); });
  const Location& origin = own != listed.end() ? *own : listed.front();
  return make_url(origin.server.needs_tls, main.address, origin.path);
}

// A copy gets its name, and the time of one of the replicas, only when it is whole.
bool is_copied_already(const std::string& path, const SourceVersion& version) {
  struct stat about{};
  return stat(path.c_str(), &about) == 0 && S_ISREG(about.st_mode) &&
         static_cast<std::uint64_t>(about.st_size) == version.size &&
         std::ranges::count(version.modified,
                            std::chrono::sys_seconds(std::chrono::seconds(about.st_mtime))) > 0;
}

/// Copies the planned files, several at once.
class ParallelCopy {
 public:
  ParallelCopy(const Client& client, const CopyRequest& options, std::vector<FileCopy> items)
      : client_(client),
        options_(options),
        jobs_(options.destination == "-" ? 1 : std::min(options.jobs, items.size())),
        report_{std::move(items)} {}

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
      FileCopy& file = report_.files[i];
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

  Result<> upload_file(FileCopy& item) {
    std::error_code unknown;
    const std::uint64_t size = std::filesystem::file_size(item.local_source, unknown);
    if (!unknown) bytes_wanted_ += size;
    return upload(client_, item, options_, progress_of_one()).map([&](std::uint64_t sent) {
      item.size = sent;
    });
  }

  std::function<void(std::uint64_t)> progress_of_one() {
    return [this, counted = std::uint64_t{0}](std::uint64_t bytes) mutable {
      bytes_received_ += bytes - std::exchange(counted, bytes);
    };
  }

  Result<> download_file(FileCopy& item) {
    const auto file = client_.open(item.from);
    if (!file) return fail(file.error());
    item.size = file->size();
    const SourceVersion version = source_version_of(item, *file);
    item.is_skipped = options_.resume && !options_.force && is_copied_already(item.to, version);
    if (item.is_skipped) return {};

    auto destination = OutputFile::open(
        item.to, {options_.force, !options_.no_sync, options_.resume ? &version : nullptr,
                  version.modified.front(), options_.force_hint});
    if (!destination) return fail(destination.error());
    item.kept = destination->kept();
    bytes_wanted_ += item.size - item.kept;
    Result<io::Checksum> checksum = io::Checksum::create(options_.checksum);
    Result<> copied =
        Download(*file, *destination, kChunksForLongLinks / jobs_, checksum ? &*checksum : nullptr)
            .run(progress_of_one());
    // A server that cannot be asked any more has still given every byte.
    if (copied && item.size > item.kept && file->refresh().value_or(false)) {
      std::ignore = destination->keep(0);
      copied = fail(std::errc::io_error, "the file has changed while it was copied");
    }
    if (copied && checksum) {
      copied = compare_checksums(client_, url_at_main_source(item, *file), options_.checksum,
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
  const CopyRequest& options_;
  std::size_t jobs_;
  CopyReport report_;
  std::mutex sources_mutex_;
  std::atomic<std::size_t> next_ = 0;
  std::atomic<std::size_t> files_ended_ = 0;
  std::atomic<std::uint64_t> bytes_wanted_ = 0;
  std::atomic<std::uint64_t> bytes_received_ = 0;
};

}  // namespace

Result<CopyReport> copy_files(const Client& client, const CopyRequest& options,
                              const std::function<void(const CopyProgress&)>& on_progress) {
  auto items = (options.uploads() ? plan_upload : plan_download)(client, options);
  if (!items) return fail(items.error());
  return ParallelCopy(client, options, std::move(*items)).run(on_progress);
}

}  // namespace nrs::client
