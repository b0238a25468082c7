#include "tools/src/nrs/summary.hpp"

#include <iostream>

#include <nlohmann/json.hpp>

#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/src/program.hpp"
#include "tools/src/report/sources.hpp"
#include "tools/src/units.hpp"

namespace nrs::tools {
namespace {

using Json = nlohmann::ordered_json;

struct Totals {
  explicit Totals(const Summary& summary) {
    for (const Summary::File& file : summary.files) {
      if (file.transfer.failure) {
        ++failed;
      } else if (file.was_there) {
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

std::string summary_text(const Summary& summary, const Totals& totals) {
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

std::string summary_json(const Summary& summary, const Totals& totals) {
  Json files = Json::array();
  for (const auto& [transfer, size, kept, was_there] : summary.files) {
    const char* success = was_there ? "skipped" : "copied";
    files.push_back({{"source", transfer.source()},
                     {"destination", transfer.destination()},
                     {"status", transfer.failure ? "failed" : success},
                     {"size", size},
                     {"kept_bytes", kept},
                     {"error", transfer.failure ? Json(transfer.failure->message) : Json()}});
  }
  const Json all{{"bytes", totals.bytes},
                 {"seconds", summary.seconds},
                 {"sources", report::to_json(summary.sources)},
                 {"files", std::move(files)}};
  return all.dump(2, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace

Result<> conclude(const Summary& summary, const CopyOptions& options) {
  const Totals totals(summary);
  const bool is_single = summary.files.size() == 1 && !options.recursive;
  if (options.json) {
    const int fd = options.destination == "-" ? STDERR_FILENO : STDOUT_FILENO;
    Result<> written = write_all(fd, summary_json(summary, totals), "the summary");
    if (!written) return written;
  } else if (!options.quiet && (totals.failed == 0 || !is_single)) {
    std::cerr << summary_text(summary, totals);
  }
  if (totals.failed == 0) return {};
  if (is_single) return fail(*summary.files.front().transfer.failure);
  for (const Summary::File& file : summary.files) {
    if (!file.transfer.failure) continue;
    const std::string line = file.transfer.source() + ": " + file.transfer.failure->message;
    std::cerr << "nrs: " << io::printable(line) << '\n';
  }
  return fail(std::errc::io_error, "{} of {} files failed", totals.failed, summary.files.size());
}

}  // namespace nrs::tools
