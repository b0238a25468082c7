#include "tools/load/job_file.hpp"

#include <algorithm>
#include <cstdlib>
#include <filesystem>

#include "client/src/connection/url.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "io/src/text_file.hpp"
#include "tools/load/fio_values.hpp"
#include "tools/load/job_checks.hpp"
#include "tools/load/job_instances.hpp"
#include "tools/load/job_options.hpp"

namespace nrs::load {
namespace {

constexpr std::size_t kMaxInstances = 65'536;
constexpr std::size_t kMaxJobLines = 4096;
constexpr int kMaxIncludeDepth = 8;
// Each job gets a copy of the global lines, and each instance the names of its files.
constexpr std::size_t kMaxCopiedLineBytes = 32 << 20;
constexpr std::size_t kMaxFileNameBytes = 256 << 20;
// Each instance has its own copy of a log.
constexpr std::size_t kMaxReplayedRanges = 1 << 26;

struct OptionLine {
  std::string place;  // what goes before the name in a message
  std::string name;
  std::string value;
  bool has_equals_sign = false;
};

struct Section {
  std::string name;
  std::vector<OptionLine> lines;  // those of the globals above it come first
};

void note(Workload& workload, std::string text) {
  if (std::ranges::find(workload.notes, text) == workload.notes.end()) {
    workload.notes.push_back(std::move(text));
  }
}

std::string expand_variables(std::string_view text, Workload& workload) {
  std::string expanded;
  for (;;) {
    const std::size_t start = text.find("${");
    const std::size_t end = text.find('}', start);
    if (end == std::string_view::npos) return expanded.append(text);
    const std::string name(text.substr(start + 2, end - start - 2));
    const char* value = std::getenv(name.c_str());  // NOLINT(concurrency-mt-unsafe): no threads yet
    if (value == nullptr) {
      note(workload, fmt::format("${{{}}} is not set, and counts as empty", name));
    }
    expanded.append(text.substr(0, start)).append(value != nullptr ? value : "");
    text.remove_prefix(end + 1);
  }
}

/// Sorts lines into sections. A global section applies to the sections below it.
class SectionBuilder {
 public:
  void begin(std::string_view name) {
    has_begun = true;
    in_global_ = name.starts_with("global");
    if (in_global_) return;
    jobs.push_back({std::string(name), globals});
    for (const OptionLine& line : globals) {
      copied_bytes += sizeof line + line.place.size() + line.name.size() + line.value.size();
    }
  }
  void add(OptionLine line) {
    (in_global_ ? globals : jobs.back().lines).push_back(std::move(line));
  }

  std::vector<Section> jobs;
  std::vector<OptionLine> globals;
  bool has_begun = false;
  std::size_t lines_read = 0;
  std::size_t copied_bytes = 0;

 private:
  bool in_global_ = true;
};

OptionLine split_option(std::string place, std::string_view text) {
  const std::string_view name = text.substr(0, text.find('='));
  return {std::move(place), std::string(io::trim(name)),
          std::string(io::trim(text.substr(std::min(name.size() + 1, text.size())))),
          name.size() < text.size()};
}

// `depth` counts the includes that have led here.
Result<> read_lines(const std::string& path, int depth, SectionBuilder& sections,
                    Workload& workload) {
  const auto text = io::read_text_file(path == "-" ? "/dev/stdin" : path);
  if (!text) return fail(text.error());
  std::string_view rest = *text;
  for (int number = 1; !rest.empty(); ++number) {
    const std::string_view whole = rest.substr(0, rest.find('\n'));
    rest.remove_prefix(std::min(whole.size() + 1, rest.size()));
    const std::string line =
        expand_variables(io::trim(whole.substr(0, whole.find_first_of(";#"))), workload);
    const std::string place = fmt::format("{}:{}", path, number);
    if (line.empty()) continue;
    if (++sections.lines_read > kMaxJobLines) {
      return fail(std::errc::invalid_argument, "{}: there are over {} lines", place, kMaxJobLines);
    }
    if (sections.copied_bytes > kMaxCopiedLineBytes) {
      return fail(std::errc::invalid_argument, "{}: too many jobs for so many global options",
                  place);
    }
    if (line.starts_with('[') && line.ends_with(']') && line.size() > 2) {
      sections.begin(io::trim(std::string_view(line).substr(1, line.size() - 2)));
    } else if (!sections.has_begun || line.starts_with('[')) {
      return fail(std::errc::invalid_argument, "{}: expected [global] or [JOB], not '{}'", place,
                  line);
    } else if (!line.starts_with("include ")) {
      sections.add(split_option(place + ": ", line));
    } else if (depth == kMaxIncludeDepth) {
      return fail(std::errc::invalid_argument, "{}: includes are nested too deeply", place);
    } else {
      const auto included = std::filesystem::path(path).parent_path() / io::trim(line.substr(8));
      if (Result<> read = read_lines(included, depth + 1, sections, workload); !read) return read;
    }
  }
  return {};
}

Result<std::vector<Section>> read_job_file(const std::string& path, Workload& workload) {
  SectionBuilder sections;
  if (const Result<> read = read_lines(path, 0, sections, workload); !read) {
    return fail(read.error());
  }
  if (sections.jobs.empty()) {
    return fail(std::errc::invalid_argument, "{}: there is no job section", path);
  }
  return std::move(sections.jobs);
}

bool has_decimal_ib_suffix(const OptionLine& line) {
  const std::string value = io::lower_case(line.value);
  const std::size_t unit = value.find("ib");
  return unit != std::string::npos && parse_size(value.substr(0, unit + 2)).has_value();
}

// A query may hold a token, and reports are passed around.
std::string without_queries(const std::string& value) {
  if (value.find("://") == std::string::npos || value.find('?') == std::string::npos) return value;
  std::string names;
  for (const std::string& name : split_names(value)) {
    for (const std::string& url : client::split_urls(name)) {
      names.append(io::without_query(url)).push_back(',');
    }
    names.back() = ':';
  }
  names.pop_back();
  return names;
}

Result<> add_job(const Section& section, Workload& workload) {
  Job job;
  job.name = job.section = section.name;
  for (const OptionLine& line : section.lines) {
    if (line.has_equals_sign && line.value.empty() && is_switch(line.name)) {
      return fail(std::errc::invalid_argument, "{}{}: expected 0 or 1", line.place, line.name);
    }
    const auto status = apply_option(job, line.name, line.value);
    if (!status) return fail_in(line.place + line.name, status.error());
    if (*status == OptionStatus::kSkipped) {
      note(workload, line.name + " makes no difference here, and is skipped");
    }
    if (has_decimal_ib_suffix(line)) {
      note(workload, "as in fio, KiB, MiB and GiB count in thousands; k, m and g count in 1,024s");
    }
    std::erase_if(job.options, [&](const auto& option) { return option.first == line.name; });
    job.options.emplace_back(line.name, without_queries(line.value));
  }
  if (const Result<> valid = complete(job); !valid) {
    return fail_in("job " + job.name, valid.error());
  }
  const auto engine =
      std::ranges::find(job.options, "ioengine", &std::pair<std::string, std::string>::first);
  if (engine != job.options.end() && engine->second.find("sync") != std::string::npos &&
      job.iodepth > 1) {
    note(workload, fmt::format("fio's {} engine has one read in flight; nrs keeps to iodepth",
                               engine->second));
  }
  if ((job.directory + job.filename + job.filename_format).find("://") != std::string::npos) {
    if (job.direct) note(workload, "direct is skipped for a URL; it is the server's choice");
    if (job.fadvise_hint != Job::Advice::kByPattern) {
      note(workload, "fadvise_hint is skipped for a URL; it is the server's choice");
    }
  }
  if (job.verifies() && job.changes_data() && job.reads) {
    note(workload, "as in fio, a job that reads and writes verifies only what it has written");
  }
  if (job.io_log && job.io_log->has_gaps) note(workload, "the server dropped some of this trace");
  workload.jobs.push_back(std::move(job));
  return {};
}

std::size_t bytes_of_file_names(const Job& job) {
  const std::size_t stem =
      sizeof(std::string) + job.directory.size() + job.filename_format.size() + job.name.size();
  const std::size_t count = std::max<std::size_t>(job.nrfiles, split_names(job.filename).size());
  return job.numjobs * (count * stem + job.filename.size());
}

std::size_t replayed_ranges(const Job& job) {
  if (!job.io_log) return 0;
  std::size_t ranges = 0;
  for (const IoLog::Entry& entry : job.io_log->entries) {
    ranges += std::max<std::size_t>(entry.blocks.size(), 1);
  }
  return job.numjobs * ranges;
}

// Returns the job files; the flags go to `flags`.
std::vector<std::string> read_flags(const std::vector<std::string>& arguments,
                                    SectionBuilder& flags) {
  std::vector<std::string> files;
  for (auto word = arguments.begin(); word != arguments.end(); ++word) {
    if (!word->starts_with("--")) {
      files.push_back(*word);
      continue;
    }
    OptionLine line = split_option("--", std::string_view(*word).substr(2));
    const bool value_follows = word->find('=') == std::string::npos &&
                               word + 1 != arguments.end() &&
                               (!is_switch(line.name) || word[1] == "0" || word[1] == "1");
    if (value_follows) line.value = *++word;
    if (line.name == "name" && !line.value.empty()) {
      flags.begin(line.value);
    } else {
      flags.add(std::move(line));
    }
  }
  return files;
}

}  // namespace

Result<Workload> read_workload(const std::vector<std::string>& arguments) {
  if (arguments.empty()) {
    return fail(std::errc::invalid_argument, "a job file or job options are required (see --help)");
  }
  Workload workload;
  SectionBuilder flags;
  std::vector<Section> sections;
  for (const std::string& path : read_flags(arguments, flags)) {
    auto of_file = read_job_file(path, workload);
    if (!of_file) return fail(of_file.error());
    // As in fio, each file waits for the one before.
    if (!sections.empty()) of_file->front().lines.push_back({"", "stonewall", ""});
    for (Section& section : *of_file) {
      section.lines.insert(section.lines.end(), flags.globals.begin(), flags.globals.end());
      sections.push_back(std::move(section));
    }
  }
  if (sections.empty() && flags.jobs.empty()) flags.begin("load");
  sections.insert(sections.end(), flags.jobs.begin(), flags.jobs.end());

  std::size_t instances = 0;
  std::size_t name_bytes = 0;
  std::size_t ranges = 0;
  for (const Section& section : sections) {
    if (const Result<> added = add_job(section, workload); !added) return fail(added.error());
    instances += workload.jobs.back().numjobs;
    name_bytes += bytes_of_file_names(workload.jobs.back());
    ranges += replayed_ranges(workload.jobs.back());
    if (ranges > kMaxReplayedRanges) {
      return fail(std::errc::invalid_argument, "the jobs have over {} requests to replay in all",
                  kMaxReplayedRanges);
    }
  }
  if (instances > kMaxInstances) {
    return fail(std::errc::invalid_argument, "there can be {} jobs at most", kMaxInstances);
  }
  if (name_bytes > kMaxFileNameBytes) {
    return fail(std::errc::invalid_argument, "numjobs times nrfiles makes too many files");
  }
  return workload;
}

}  // namespace nrs::load
