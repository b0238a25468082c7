#include "server/src/disk/kernel_settings.hpp"

#include <sys/sysmacros.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <optional>

#include <fmt/core.h>

#include "io/src/file.hpp"

namespace nrs::server {
namespace {

std::optional<std::uint64_t> number_in(const std::filesystem::path& file) {
  std::uint64_t number = 0;
  return std::ifstream(file) >> number ? std::optional(number) : std::nullopt;
}

// A limit of any cgroup above this process's own holds too.
std::uint64_t least_limit(const std::filesystem::path& root, std::filesystem::path group,
                          const char* name) {
  std::uint64_t least = UINT64_MAX;
  for (;; group = group.parent_path()) {
    least = std::min(least, number_in(root / group.relative_path() / name).value_or(least));
    if (!group.has_relative_path()) return least;
  }
}

}  // namespace

std::string disk_of(dev_t number) {
  namespace fs = std::filesystem;
  std::string bare = fmt::format("{}:{}", major(number), minor(number));
  std::error_code error;
  const fs::path folder = fs::canonical("/sys/dev/block/" + bare, error);
  if (error) return bare;
  return (fs::exists(folder / "partition", error) ? folder.parent_path() : folder).filename();
}

std::uint64_t usable_memory() {
  std::uint64_t least = static_cast<std::uint64_t>(sysconf(_SC_PHYS_PAGES)) * io::page_size();
  std::ifstream groups("/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    const std::string group = line.substr(line.find(':', line.find(':') + 1) + 1);
    if (line.starts_with("0::")) {
      least = std::min({least, least_limit("/sys/fs/cgroup", group, "memory.max"),
                        least_limit("/sys/fs/cgroup", group, "memory.high")});
    } else if (line.find(":memory:") != std::string::npos) {
      least = std::min(least, least_limit("/sys/fs/cgroup/memory", group, "memory.limit_in_bytes"));
    }
  }
  return least;
}

std::uint64_t background_write_threshold() {
  // The kernel's default, which also holds within a cgroup.
  std::uint64_t threshold = usable_memory() / 10;
  std::ifstream counters("/proc/vmstat");
  std::string name;
  for (std::uint64_t pages = 0; counters >> name >> pages;) {
    if (name == "nr_dirty_background_threshold") {
      threshold = std::min(threshold, pages * io::page_size());
    }
  }
  return threshold;
}

DiskSettings DiskSettings::of(const std::string& disk) {
  const bool is_bare = disk.find(':') != std::string::npos;
  const std::filesystem::path folder =
      is_bare ? "/sys/class/bdi/" + disk : "/sys/block/" + disk + "/bdi";
  // The background threshold is half of the hard one, unless both were changed.
  return {number_in(folder / "max_bytes").value_or(UINT64_MAX) / 2,
          number_in(folder / "read_ahead_kb")};
}

}  // namespace nrs::server
