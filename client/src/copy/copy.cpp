#include "client/src/copy/copy.hpp"

#include <sys/stat.h>

#include <algorithm>
#include <atomic>
#include <cassert>
#include <filesystem>
#include <future>

#include <fmt/ranges.h>

#include "client/src/api/source_reports.hpp"
#include "client/src/copy/download.hpp"
#include "client/src/copy/plan.hpp"
#include "client/src/copy/upload.hpp"
#include "client/src/http/version_guard.hpp"
#include "io/src/fail.hpp"

namespace nrs::client {
namespace {

// For all files together: 128 MiB, which fills 10 Gbit/s at a round trip of 100 ms.
constexpr std::size_t kChunksForLongLinks = 16;
constexpr std::chrono::milliseconds kProgressInterval{100};

SourceVersion source_version_of(const FileCopy& item, const File& file) {
  SourceVersion version{plain_path_of(item.source()), file.size(), {}};
  // What is kept must have been checked against these very hashes, since it is not checked again.
  if (const auto& pieces = item.from.pieces) {
    version.path += fmt::format(" {} {}", pieces->length, fmt::join(pieces->values, " "));
  }
  if (!item.hashes.empty()) version.validators.emplace_back(*item.hashes.rbegin());
  for (const SourceReport& source : file.sources()) {
    if (!source.validator.empty()) {
      version.validators.emplace_back(source.address, source.validator);
    }
    if (source.has_file && !is_url(source.address)) version.modified.push_back(source.modified);
  }
  return version;
}

// An HTTP server need not give one.
std::vector<std::chrono::sys_seconds> modification_times(const File& file) {
  std::vector<std::chrono::sys_seconds> times;
  for (const SourceReport& source : file.sources()) {
    const bool is_unknown = is_url(source.address) && source.modified == SourceReport().modified;
    if (source.has_file && !is_unknown) times.push_back(source.modified);
  }
  return times;
}

// The server that has given most is the likeliest to answer.
std::string url_at_main_source(const FileCopy& item, const File& file) {
  const SourceReport main = main_source(file);
  std::vector<Location> listed = locations_of(item.from.urls).value();
  const auto own =
      std::ranges::find(listed, main.address, [](const auto& each) { return each.server.name(); });
  if (own != listed.end()) return own->url();
  std::erase_if(listed, [](const Location& each) { return each.server.is_http; });
  return make_url(listed.front().server.needs_tls, main.address, listed.front().path);
}

// A copy gets its name, and the time of one of the replicas, only when it is whole.
bool is_copied_already(const FileCopy& item, const std::vector<std::chrono::sys_seconds>& times) {
  struct stat about{};
  return stat(item.to.c_str(), &about) == 0 && S_ISREG(about.st_mode) &&
         static_cast<std::uint64_t>(about.st_size) == item.size &&
         std::ranges::count(times, std::chrono::sys_seconds(std::chrono::seconds(about.st_mtime))) >
             0 &&
         HashCheck(item.hashes).compare_file(item.to, item.size) &&
         (!item.from.pieces || !item.hashes.empty() ||
          compare_pieces(*item.from.pieces, item.to, item.size));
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
    const std::vector<std::chrono::sys_seconds> times = modification_times(*file);
    item.is_skipped = options_.resume && !options_.force && is_copied_already(item, times);
    if (item.is_skipped) return {};

    auto destination = OutputFile::open(
        item.to,
        {options_.force, !options_.no_sync, options_.resume ? &version : nullptr,
         times.empty() ? std::nullopt : std::optional(times.front()), options_.force_hint});
    if (!destination) return fail(destination.error());
    item.kept = destination->kept();
    bytes_wanted_ += item.size - item.kept;
    const Result<> copied = download_and_check(item, *file, *destination);
    {
      const std::lock_guard lock(sources_mutex_);
      add_up(report_.sources, file->sources());
    }
    return copied ? destination->commit() : copied;
  }

  Result<> download_and_check(const FileCopy& item, const File& file, OutputFile& destination) {
    // What is kept may be what is wrong.
    const auto discard = [&](const Error& why) {
      std::ignore = destination.keep(0);
      return fail(why);
    };
    HashCheck hashes(item.hashes);
    std::vector<io::Checksum*> checksums = hashes.checksums();
    Result<io::Checksum> checksum = io::Checksum::create(options_.checksum);
    if (checksum) checksums.push_back(&*checksum);
    Result<> copied = Download(file, destination, kChunksForLongLinks / jobs_, checksums,
                               item.from.pieces ? item.from.pieces->length : 1)
                          .run(progress_of_one());
    if (!copied) return copied.error().code == kFileChanged ? discard(copied.error()) : copied;
    if (const Result<> same = hashes.compare(); !same) return discard(same.error());
    // A server that cannot be asked any more has still given every byte.
    const bool is_proven = !item.hashes.empty() || item.from.pieces;
    if (!is_proven && item.size > item.kept && file.refresh().value_or(false)) {
      return discard({std::errc::io_error, "the file has changed while it was copied"});
    }
    if (!checksum) return {};
    copied = compare_checksums(client_, url_at_main_source(item, file), options_.checksum,
                               checksum->finish());
    return !copied && copied.error().code == std::errc::io_error ? discard(copied.error()) : copied;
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
