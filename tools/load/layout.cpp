#include "tools/load/layout.hpp"

#include <fcntl.h>

#include <filesystem>
#include <iostream>
#include <map>

#include "client/src/copy/output_file.hpp"
#include "io/src/fail.hpp"
#include "io/src/text.hpp"
#include "tools/common/units.hpp"
#include "tools/load/access_pattern.hpp"
#include "tools/load/block_data.hpp"

namespace nrs::load {
namespace {

namespace fs = std::filesystem;

// More than this are neither named nor synced one by one.
constexpr std::size_t kFewFiles = 16;

struct WantedFile {
  const JobInstance* instance = nullptr;
  std::uint64_t size = 0;
};

/// One for each job, as each has options of its own.
class JobClients {
 public:
  Result<client::Client>& of(const Job& job) {
    if (job_ != &job) client_ = client::Client::create(job.client);
    job_ = &job;
    return client_;
  }

 private:
  const Job* job_ = nullptr;
  Result<client::Client> client_ = fail(Error{});
};

bool needs_layout(const JobInstance& instance) {
  const Job& job = *instance.job;
  if (job.io_log || !job.allow_file_create || job.engine == Job::Engine::kNull) return false;
  if (job.create_only) return true;
  // Made-up data would only fail.
  if (job.verifies() && !job.changes_data()) return false;
  return job.engine != Job::Engine::kFileCreate && (job.reads || job.overwrite) &&
         (!instance.is_remote || job.changes_data() || job.engine == Job::Engine::kFileDelete);
}

template <class Write>
Result<> write_data(const std::string& path, const WantedFile& file, const Write& write) {
  constexpr std::uint64_t kPiece = 4 << 20;
  io::Random seeds(std::hash<std::string>()(path));
  std::vector<std::byte> piece;
  for (std::uint64_t offset = 0; offset < file.size; offset += kPiece) {
    piece.resize(std::min(kPiece, file.size - offset));
    fill_with_data(piece, file.instance->job->data, offset, seeds.next());
    if (Result<> written = write(offset, piece); !written) return written;
  }
  return {};
}

Result<> create_local(const std::string& path, const WantedFile& file, bool syncs) {
  const fs::path folder = fs::absolute(path).parent_path();
  std::error_code error;
  if (const fs::space_info space = fs::space(folder, error);
      !error && space.available < file.size) {
    return fail_errno(path, ENOSPC);
  }
  auto output = client::OutputFile::open(fs::absolute(path), {.sync = syncs});
  if (!output) return fail(output.error());
  const auto write = [&](std::uint64_t offset, std::span<const std::byte> bytes) {
    return output->write(offset, {reinterpret_cast<const char*>(bytes.data()), bytes.size()});
  };
  return write_data(path, file, write).and_then([&] { return output->commit(); });
}

Result<> create_remote(const client::Client& client, const std::string& url,
                       const WantedFile& file) {
  const auto upload = client.upload(url, /*replace=*/false);
  if (!upload) return fail(upload.error());
  const auto write = [&](std::uint64_t offset, std::span<const std::byte> bytes) {
    return upload->write(offset, bytes);
  };
  return write_data(url, file, write).and_then([&] { return upload->close(); });
}

// Nothing if it is missing, and can be made.
Result<std::optional<std::uint64_t>> size_of(const std::string& path, const JobInstance& instance,
                                             JobClients& clients) {
  if (instance.is_remote) {
    const Result<client::Client>& client = clients.of(*instance.job);
    const auto about = client.and_then([&](const client::Client& each) { return each.stat(path); });
    if (about) return about->size;
    if (is_missing(about)) return std::nullopt;
    return fail(about.error());
  }
  std::error_code error;
  if (fs::symlink_status(path, error).type() == fs::file_type::not_found && !is_device_path(path)) {
    return std::nullopt;
  }
  if (fs::is_block_file(path, error)) return UINT64_MAX;
  const std::uint64_t size = fs::file_size(path, error);
  if (error) return fail_errno(path, error.value());
  return size;
}

void announce(std::string_view what, std::uint64_t size) {
  std::cerr << fmt::format("nrs: creating {} ({})\n", io::printable(what),
                           tools::format_size(static_cast<double>(size)));
}

Result<> create_all(const std::map<std::string, WantedFile>& files, JobClients& clients) {
  const bool are_few = files.size() <= kFewFiles;
  std::map<fs::path, std::string> unsynced;
  std::uint64_t total = 0;
  for (const auto& [path, file] : files) total += file.size;
  if (!are_few) announce(fmt::format("{} files", files.size()), total);
  for (const auto& each : files) {
    const auto& [path, file] = each;
    const bool is_remote = file.instance->is_remote;
    if (are_few) announce(is_remote ? io::without_query(path) : path, file.size);
    const auto upload = [&each](const client::Client& client) {
      return create_remote(client, each.first, each.second);
    };
    Result<> created = is_remote ? clients.of(*file.instance->job).and_then(upload)
                                 : create_local(path, file, are_few);
    if (!created) return created;
    if (!is_remote && !are_few) unsynced[fs::absolute(path).parent_path()] = path;
  }
  for (const auto& [folder, path] : unsynced) {
    const io::UniqueFd fd(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
    if (!fd || syncfs(fd.get()) != 0) return fail_errno(folder.string());
  }
  return {};
}

}  // namespace

bool is_device_path(const std::string& path) {
  std::error_code ignored;
  // O_CREAT follows a link that leads nowhere, and weakly_canonical() does not.
  constexpr int kMostLinks = 40;
  fs::path last = fs::absolute(path, ignored);
  for (int links = 0; links < kMostLinks && fs::is_symlink(last, ignored); ++links) {
    last = last.parent_path() / fs::read_symlink(last, ignored);
  }
  const std::string real = fs::weakly_canonical(last, ignored);
  return real.starts_with("/dev/") && !real.starts_with("/dev/shm/");
}

Result<> lay_out_missing_files(std::span<const JobInstance* const> instances) {
  std::map<std::string, WantedFile> wanted;
  for (const JobInstance* instance : instances) {
    const Job& job = *instance->job;
    if (!needs_layout(*instance) || job.fill_device) continue;
    for (std::size_t i = 0; i < instance->files.size(); ++i) {
      const Region region = region_of(*instance, i, 0);
      if (region.length == 0 && !job.times_file_calls()) continue;
      WantedFile& file = wanted[instance->files[i]];
      file = {instance, std::max(file.size, region.start + region.length)};
    }
  }
  JobClients clients;
  std::map<std::string, WantedFile> missing;
  for (const auto& [path, file] : wanted) {
    const auto size = size_of(path, *file.instance, clients);
    if (size && !*size) missing[path] = file;
    // Any other job finds what is wrong when it opens the file.
    if (!file.instance->job->create_only) continue;
    if (!size) return fail(size.error());
    if (const std::uint64_t bytes = size->value_or(file.size); bytes < file.size) {
      return fail(std::errc::file_exists, "{} has {} bytes, and not {}; remove it first",
                  io::without_query(path), bytes, file.size);
    }
  }
  return create_all(missing, clients);
}

Result<> remove_files(const JobInstance& instance) {
  JobClients clients;
  for (const std::string& path : instance.files) {
    std::error_code ignored;
    if (instance.job->engine == Job::Engine::kNull) break;
    if (instance.is_remote) {
      Result<> removed = clients.of(*instance.job).and_then([&](const client::Client& client) {
        return client.stat(path).and_then([&](const client::Stat& about) {
          return about.kind == client::Stat::Kind::kFile ? client.remove(path) : Result<>();
        });
      });
      if (!removed && !is_missing(removed)) return removed;
    } else if (fs::is_regular_file(path, ignored) && unlink(path.c_str()) != 0) {
      return fail_errno(path);
    }
  }
  return {};
}

}  // namespace nrs::load
