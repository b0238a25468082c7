#include "tools/load/job_instances.hpp"

#include <algorithm>
#include <random>

#include "client/src/connection/url.hpp"
#include "io/src/fail.hpp"

namespace nrs::load {
namespace {

using client::is_url;

// `name` is what has been read so far, and `rest` follows the colon.
bool colon_belongs_to_url(std::string_view name, std::string_view rest) {
  if (!is_url(name)) return rest.starts_with("//");
  // Another URL of a list may begin here.
  if (rest.starts_with("//") && (name.ends_with(",http") || name.ends_with(",https") ||
                                 name.ends_with(",root") || name.ends_with(",roots"))) {
    return true;
  }
  return name.find('/', name.rfind("://") + 3) == std::string_view::npos;
}

void replace_all(std::string& text, std::string_view word, const std::string& value) {
  for (std::size_t at = 0; (at = text.find(word, at)) != std::string::npos; at += value.size()) {
    text.replace(at, word.size(), value);
  }
}

std::vector<std::string> names_of(const Job& job, std::uint32_t number) {
  if (job.io_log) {
    if (!job.replay_redirect.empty()) return {job.replay_redirect};
    std::vector<std::string> names;
    for (const IoLog::File& file : job.io_log->files) {
      names.push_back(file.path.substr(job.io_log->is_from_fio ? 0 : 1));
    }
    return names;
  }
  if (!job.filename.empty()) return split_names(job.filename);
  std::vector<std::string> names(job.nrfiles, job.filename_format);
  for (std::size_t i = 0; i < names.size(); ++i) {
    replace_all(names[i], "\\:", ":");
    replace_all(names[i], "$jobnum", std::to_string(number));
    replace_all(names[i], "$filenum", std::to_string(i));
    replace_all(names[i], "$jobname", job.section);
  }
  return names;
}

std::string path_below(const std::string& directory, const std::string& name) {
  const bool is_plain =
      client::split_urls(directory).size() == 1 && !client::has_http_scheme(directory);
  return is_plain ? fmt::format("{}/{}", directory, name) : client::url_below(directory, name);
}

Result<> check_files(const JobInstance& instance) {
  const Job& job = *instance.job;
  if (instance.files.empty()) return fail(std::errc::invalid_argument, "filename names no file");
  for (const std::string& file : instance.files) {
    if (is_url(file) != instance.is_remote) {
      return fail(std::errc::invalid_argument, "a job cannot mix URLs and local files");
    }
    if (!instance.is_remote) continue;
    const auto locations = client::locations_of(file);
    if (!locations) return fail(locations.error());
    if (job.changes_files() && client::has_http(*locations)) {
      return fail(client::http_is_read_only());
    }
    if (job.changes_files() && locations->size() > 1) {
      return fail(std::errc::invalid_argument, "a job that writes needs a URL with one server");
    }
  }
  if (instance.is_remote && (job.policy || job.epoch || job.device || job.share)) {
    return fail(std::errc::invalid_argument,
                "policy, epoch, device and share are for local files; a server has its own");
  }
  return {};
}

}  // namespace

std::vector<std::string> split_names(std::string_view list) {
  std::vector<std::string> names(1);
  for (std::size_t i = 0; i < list.size(); ++i) {
    if (list.substr(i).starts_with("\\:")) {
      names.back() += list[++i];
    } else if (list[i] == ':' && !colon_belongs_to_url(names.back(), list.substr(i + 1))) {
      names.emplace_back();
    } else {
      names.back() += list[i];
    }
  }
  std::erase(names, "");
  return names;
}

Result<std::vector<JobInstance>> instances_of(const Job& job, std::size_t index) {
  const std::vector<std::string> directories = split_names(job.directory);
  const std::uint64_t seed = job.randrepeat ? job.randseed : std::random_device()();
  std::vector<JobInstance> instances;
  for (std::uint32_t number = 0; number < job.numjobs; ++number) {
    JobInstance instance{&job, number,
                         seed ^ (std::uint64_t{index} << 48U) ^ (std::uint64_t{number} << 32U),
                         names_of(job, number)};
    for (std::string& file : instance.files) {
      // The paths of a server's trace are never URLs, whatever they look like.
      const bool is_traced = job.io_log && !job.io_log->is_from_fio && job.replay_redirect.empty();
      if (directories.empty() || (is_url(file) && !is_traced)) continue;
      file = path_below(directories[number % directories.size()], file);
    }
    instance.is_remote = std::ranges::any_of(instance.files, is_url);
    if (const Result<> valid = check_files(instance); !valid) {
      return fail_in("job " + job.name, valid.error());
    }
    instances.push_back(std::move(instance));
  }
  return instances;
}

}  // namespace nrs::load
