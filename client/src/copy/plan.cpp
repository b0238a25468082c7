#include "client/src/copy/plan.hpp"

#include <filesystem>
#include <map>
#include <set>

#include "client/src/connection/url.hpp"
#include "client/src/copy/metalink.hpp"
#include "io/src/text.hpp"

namespace nrs::client {
namespace {

namespace fs = std::filesystem;
using FileKind = Stat::Kind;

// Links can make a tree endless.
constexpr int kMaxDepth = 32;

std::string last_name_of(const std::string& url) {
  const std::string path = plain_path_of(split_urls(url).front());
  const std::vector<std::string_view> names = io::split(path, "/");
  return names.empty() || names.back() == ".." ? "." : std::string(names.back());
}

Result<> make_directories(const fs::path& path) {
  std::error_code error;
  fs::create_directories(path, error);
  if (error) return fail_errno(path.string(), error.value());
  return {};
}

// A server follows symlinks without saying so, but a directory that is reached twice has the same
// directories in it. Nothing if it has none, or the server gives no ids.
std::optional<std::size_t> fingerprint_of(const std::vector<Entry>& entries) {
  std::string text;
  for (const auto& [name, stat] : entries) {
    if (stat && stat->kind == FileKind::kDirectory && stat->id != 0) {
      text += fmt::format("{}/{}/", name, stat->id);
    }
  }
  return text.empty() ? std::nullopt : std::optional(std::hash<std::string>()(text));
}

/// Gathers transfers whose `to` is relative to the destination.
class DownloadPlanner {
 public:
  DownloadPlanner(const Client& client, bool recursive) : client_(client), recursive_(recursive) {}

  Result<> add(const std::string& source) {
    if (is_metalink(source)) {
      auto files = read_metalink(source);
      if (!files) items.push_back({{}, "", files.error(), source});
      for (MetalinkFile& file : files.value_or(std::vector<MetalinkFile>())) {
        const std::string shown = file.failure ? source : "";
        items.push_back({std::move(file.replicas), file.name, file.failure, shown, file.hashes});
      }
      return {};
    }
    if (recursive_ && has_http(locations_of(source).value_or(std::vector<Location>()))) {
      return fail(http_is_read_only());
    }
    const auto stat = recursive_ ? client_.stat(source) : Stat();
    if (stat && stat->kind == FileKind::kDirectory) return walk(source, last_name_of(source), 1);
    items.push_back({{split_urls(source)}, last_name_of(source)});
    if (!stat) items.back().failure = stat.error();
    return {};
  }

  std::vector<FileCopy> items;
  std::set<fs::path> directories;

 private:
  // NOLINTNEXTLINE(misc-no-recursion): kMaxDepth bounds it
  Result<> walk(const std::string& url, const fs::path& to, int depth) {
    auto entries = depth <= kMaxDepth ? client_.list(url)
                                      : fail(std::errc::too_many_symbolic_link_levels,
                                             "more than {} directories deep", kMaxDepth);
    const std::optional<std::size_t> fingerprint =
        entries ? fingerprint_of(*entries) : std::nullopt;
    ancestors_.resize(static_cast<std::size_t>(depth - 1));
    if (fingerprint && std::ranges::count(ancestors_, fingerprint) > 0) {
      entries = fail(std::errc::too_many_symbolic_link_levels,
                     "a link leads back to a directory above it");
    } else {
      directories.insert(to);
    }
    ancestors_.push_back(fingerprint);
    if (!entries) {
      items.push_back({{split_urls(url)}, to, entries.error()});
      return {};
    }
    for (const auto& [name, listed] : *entries) {
      if (name == "." || name == "..") continue;
      if (items.size() + directories.size() >= kMaxEntries) {
        return too_many_entries();
      }
      const std::string below = url_below(url, name);
      const Result<FileKind> kind = kind_of(below, name, listed);
      if (kind != FileKind::kDirectory) {
        items.push_back({{split_urls(below)}, to / (kind ? name : "")});
        if (!kind) items.back().failure = kind.error();
      } else if (Result<> walked = walk(below, to / name, depth + 1); !walked) {
        return walked;
      }
    }
    return {};
  }

  [[nodiscard]] Result<FileKind> kind_of(const std::string& url, const std::string& name,
                                         const std::optional<Stat>& listed) const {
    if (name.find_first_of("/?") != std::string::npos) {
      return fail(std::errc::invalid_argument, "the name '{}' cannot be copied", name);
    }
    const auto stat = listed ? *listed : client_.stat(url);
    if (!stat) return fail(stat.error());
    if (stat->kind == FileKind::kOther) return fail(std::errc::not_supported, "not a regular file");
    return stat->kind;
  }

  const Client& client_;
  bool recursive_;
  std::vector<std::optional<std::size_t>>
      ancestors_;  // the fingerprints of the directories being walked
};

Result<> place_in(const fs::path& folder, DownloadPlanner& plan) {
  for (FileCopy& item : plan.items) {
    const fs::path name = fs::path(item.to).lexically_normal();
    item.to = folder / name;
    if (item.failure) continue;

    if (name.has_parent_path()) plan.directories.insert(name.parent_path());
  }
  fail_duplicate_destinations(plan.items);
  if (Result<> made = make_directories(folder); !made) return made;
  for (const fs::path& directory : plan.directories) {
    if (const Result<> made = make_directories(folder / directory); !made) {
      plan.items.push_back({{}, folder / directory, made.error(), directory});
    }
  }
  return {};
}

}  // namespace

std::string FileCopy::source() const {
  return from.urls.empty() ? local_source : std::string(io::without_query(from.urls.front()));
}

std::string FileCopy::destination() const {
  return from.urls.empty() ? std::string(io::without_query(to)) : to;
}

Failure too_many_entries() {
  return fail(std::errc::value_too_large, "more than {} entries to copy", kMaxEntries);
}

void fail_duplicate_destinations(std::vector<FileCopy>& items) {
  std::map<std::string_view, std::size_t> counts;
  for (const FileCopy& each : items) counts[each.to] += each.failure ? 0U : 1U;
  for (FileCopy& each : items) {
    if (each.failure || counts[each.to] == 1) continue;
    each.failure = {std::errc::file_exists,
                    "two of the sources would be copied to " + each.destination()};
  }
}

Result<std::vector<FileCopy>> plan_download(const Client& client, const CopyRequest& options) {
  const std::string& destination = options.destination;

  DownloadPlanner plan(client, options.recursive);
  for (const std::string& source : options.sources) {
    if (const Result<> added = plan.add(source); !added) return fail(added.error());
  }
  std::error_code ignored;
  const bool is_folder =
      destination != "-" && (!plan.directories.empty() || fs::is_directory(destination, ignored));
  if (is_folder) {
    if (const Result<> placed = place_in(destination, plan); !placed) return fail(placed.error());
  } else if (destination == "-" || (plan.items.size() == 1 && !destination.ends_with('/'))) {
    for (FileCopy& item : plan.items) item.to = destination;
  } else {
    return fail(std::errc::not_a_directory, "{} is not a directory", destination);
  }
  return std::move(plan.items);
}

}  // namespace nrs::client
