#include "tools/load/layout.hpp"

#include <filesystem>
#include <iostream>
#include <map>

#include "client/src/copy/output_file.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/common/units.hpp"
#include "tools/load/access_pattern.hpp"

namespace nrs::load {
namespace {

namespace fs = std::filesystem;

Result<> write_random_file(const std::string& path, std::uint64_t size) {
  const fs::path folder = fs::absolute(path).parent_path();
  // A mistyped device would otherwise become a file in memory.
  if (folder == "/dev") return fail_errno(path, ENOENT);
  std::error_code error;
  if (const fs::space_info space = fs::space(folder, error); !error && space.available < size) {
    return fail_errno(path, ENOSPC);
  }
  auto destination = client::OutputFile::open(fs::absolute(path), {});
  if (!destination) return fail(destination.error());
  std::cerr << fmt::format("nrs: creating {} ({})\n", io::printable(path),
                           tools::format_size(static_cast<double>(size)));

  io::Random random(io::Random::mix(std::hash<std::string>()(path)));
  std::vector<std::uint64_t> words(1 << 19);
  for (std::uint64_t offset = 0; offset < size;) {
    for (std::uint64_t& word : words) word = random.next();
    const std::string_view bytes(
        reinterpret_cast<const char*>(words.data()),
        std::min<std::uint64_t>(words.size() * sizeof words[0], size - offset));
    if (Result<> written = destination->write(offset, bytes); !written) return written;
    offset += bytes.size();
  }
  return destination->commit();
}

}  // namespace

Result<> lay_out_missing_files(std::span<const JobInstance> instances) {
  std::map<std::string, std::uint64_t> sizes;
  for (const JobInstance& instance : instances) {
    const Job& job = *instance.job;
    if (instance.is_remote || job.io_log || !(job.reads || job.overwrite) ||
        !job.allow_file_create) {
      continue;
    }
    const Region region = region_of(instance, 0);
    for (const std::string& path : instance.files) {
      std::error_code ignored;
      if (region.length == 0 ||
          fs::symlink_status(path, ignored).type() != fs::file_type::not_found) {
        continue;
      }
      sizes[path] = std::max(sizes[path], region.start + region.length);
    }
  }
  for (const auto& [path, size] : sizes) {
    if (Result<> written = write_random_file(path, size); !written) return written;
  }
  return {};
}

}  // namespace nrs::load
