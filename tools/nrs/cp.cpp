#include "tools/nrs/cp.hpp"

#include <iostream>

#include "client/src/copy/metalink.hpp"
#include "io/src/fail.hpp"
#include "io/src/file.hpp"
#include "io/src/json.hpp"
#include "io/src/text.hpp"
#include "tools/common/program.hpp"
#include "tools/common/report/source_table.hpp"
#include "tools/common/status_line.hpp"
#include "tools/common/units.hpp"

namespace nrs::tools {
namespace {

using client::CopyReport;
using client::FileCopy;

constexpr std::size_t kBarWidth = 20;

std::string format_time_left(double seconds) {
  const auto whole = static_cast<std::uint64_t>(std::min(seconds + 0.5, 1e9));
  return fmt::format("{}:{:02}:{:02} left", whole / 3600, whole / 60 % 60, whole % 60);
}

std::string progress_bar(const client::CopyProgress& progress) {
  const auto [files, files_ended, received, wanted, seconds] = progress;
  const auto bytes = static_cast<double>(received);
  const auto total = static_cast<double>(wanted);
  // The sizes of files that are still to come are unknown, so several are measured by their count.
  const double part =
      files > 1 || wanted == 0
          ? static_cast<double>(files_ended) / static_cast<double>(std::max<std::size_t>(files, 1))
          : std::min(bytes / total, 1.0);
  std::string line = fmt::format("{:3}% [{:{}}] {}", static_cast<int>(part * 100),
                                 std::string(static_cast<std::size_t>(part * kBarWidth), '='),
                                 kBarWidth, format_size(bytes));
  if (files > 1) {
    line += fmt::format(", {} of {} files", files_ended, files);
  } else if (wanted > 0) {
    line += fmt::format(" of {}", format_size(total));
  }
  if (received > 0) line += fmt::format(", {}/s", format_size(bytes / seconds));
  if (part > 0) line += fmt::format(", {}", format_time_left(seconds * (1 - part) / part));
  return line;
}

struct Totals {
  explicit Totals(const CopyReport& summary) {
    for (const FileCopy& file : summary.files) {
      if (file.failure) {
        ++failed;
      } else if (file.is_skipped) {
        ++skipped;
      } else {
        ++copied;
        bytes += file.size - file.kept;
        kept += file.kept;
      }
    }
  }

  std::size_t copied = 0;
  std::size_t skipped = 0;
  std::size_t failed = 0;
  std::uint64_t bytes = 0;
  std::uint64_t kept = 0;
};

std::string summary_text(const CopyReport& summary, const Totals& totals) {
  const auto bytes = static_cast<double>(totals.bytes);
  std::string text = "copied ";
  if (summary.files.size() != 1) text += fmt::format("{} files, ", totals.copied);
  text += fmt::format("{} in {:.2f} s ({}/s)", format_size(bytes), summary.seconds,
                      format_size(bytes / std::max(summary.seconds, 1e-9)));
  if (totals.kept > 0) {
    text += fmt::format("; {} kept from before", format_size(static_cast<double>(totals.kept)));
  }
  if (totals.skipped > 0) text += fmt::format("; {} there already", totals.skipped);
  return text + '\n' + (summary.sources.empty() ? "" : report::to_table(summary.sources));
}

std::string summary_json(const CopyReport& summary, const Totals& totals) {
  Json files = Json::array();
  for (const FileCopy& item : summary.files) {
    const char* success = item.is_skipped ? "skipped" : "copied";
    files.push_back({{"source", item.source()},
                     {"destination", item.destination()},
                     {"status", item.failure ? "failed" : success},
                     {"size", item.size},
                     {"kept_bytes", item.kept},
                     {"error", item.failure ? Json(item.failure->message) : Json()}});
  }
  const Json all{{"bytes", totals.bytes},
                 {"seconds", summary.seconds},
                 {"sources", report::to_json(summary.sources)},
                 {"files", std::move(files)}};
  return pretty_printed(all);
}

// Fails if a file did.
Result<> print_summary(const CopyReport& summary, const CpArguments& options) {
  const Totals totals(summary);
  const bool is_single = summary.files.size() == 1 && !options.recursive;
  if (options.json) {
    const int fd = options.destination == "-" ? STDERR_FILENO : STDOUT_FILENO;
    Result<> written = io::write_all(fd, summary_json(summary, totals), "the summary");
    if (!written) return written;
  } else if (!options.quiet && (totals.failed == 0 || !is_single)) {
    std::cerr << summary_text(summary, totals);
  }
  if (totals.failed == 0) return {};
  if (is_single) return fail(*summary.files.front().failure);
  for (const FileCopy& file : summary.files) {
    if (!file.failure) continue;
    const std::string line = file.source() + ": " + file.failure->message;
    std::cerr << "nrs: " << io::printable(line) << '\n';
  }
  return fail(std::errc::io_error, "{} of {} files failed", totals.failed, summary.files.size());
}

Result<> copy_and_report(const client::Client& client, CpArguments options) {
  options.force_hint = "; use --force to replace it";
  options.recursive_hint = "; use --recursive";
  const bool data_on_screen = options.destination == "-" && isatty(STDOUT_FILENO) != 0;
  const bool shows_progress = !options.quiet && !data_on_screen && isatty(STDERR_FILENO) != 0;
  std::optional<StatusLine> line;
  const auto summary =
      client::copy_files(client, options, [&](const client::CopyProgress& progress) {
        if (!line) line.emplace(shows_progress);
        line->show(progress_bar(progress));
      });
  line.reset();
  return summary ? print_summary(*summary, options) : fail(summary.error());
}

Result<> check_sources(const std::vector<std::string>& sources) {
  for (const std::string& source : sources) {
    if (client::is_metalink(source)) continue;
    if (const Result<> valid = client::check_urls(client::split_urls(source)); !valid) {
      return fail(usage_error(valid.error().message));
    }
  }
  return {};
}

Result<> check_upload(const CpArguments& options) {
  if (options.resume) return fail(usage_error("an upload cannot be resumed"));
  for (const std::string& source : options.sources) {
    if (!client::is_url(source)) continue;
    return fail(usage_error(
        fmt::format("SRC: expected a local path, not '{}'", io::without_query(source))));
  }
  if (client::has_http_scheme(options.destination)) {
    return fail(usage_error(client::http_is_read_only().message));
  }
  return check_sources({options.destination});
}

Result<> check_download(const CpArguments& options) {
  Result<> valid = check_sources(options.sources);
  if (valid && options.destination == "-" && (options.recursive || options.resume)) {
    return fail(usage_error("--recursive and --resume cannot write to standard output"));
  }
  return valid;
}

}  // namespace

Result<> run_cp(const client::Client& client, CpArguments given) {
  if (given.sources.size() < 2) return fail(usage_error("DST is required (see --help)"));
  given.destination = given.sources.back();
  given.sources.pop_back();
  if (given.destination.empty()) return fail(usage_error("DST is empty"));
  return (given.uploads() ? check_upload : check_download)(given).and_then(
      [&] { return copy_and_report(client, given); });
}

Result<> run_cat(const client::Client& client, const std::vector<std::string>& sources) {
  return check_sources(sources).and_then(
      [&] { return copy_and_report(client, {{sources, "-"}, /*quiet=*/true}); });
}

}  // namespace nrs::tools
