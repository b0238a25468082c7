#include "tools/load/comparison.hpp"

#include <fcntl.h>

#include <algorithm>
#include <cstring>
#include <filesystem>

#include "client/src/connection/url.hpp"
#include "io/src/fail.hpp"

namespace nrs::load {

Result<Comparison> Comparison::open(const JobInstance& instance) {
  namespace fs = std::filesystem;
  Comparison comparison;
  std::error_code ignored;
  const bool is_directory = fs::is_directory(instance.job->compare, ignored);
  for (const std::string& file : instance.files) {
    std::string path = instance.job->compare;
    if (is_directory) {
      path += instance.is_remote ? client::plain_path_of(client::split_urls(file).front())
                                 : fmt::format("/{}", fs::path(file).filename().string());
    }
    io::UniqueFd fd(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
    if (!fd) return fail_in("compare", fail_errno(path).value());
    comparison.copies_.push_back({std::move(path), std::move(fd)});
  }
  return comparison;
}

Result<> Comparison::check(std::size_t file, std::span<const client::Range> ranges) {
  const Copy& copy = copies_[file];
  for (const auto& [offset, got] : ranges) {
    expected_.resize(got.size());
    const ssize_t count =
        pread(copy.fd.get(), expected_.data(), got.size(), static_cast<off_t>(offset));
    if (count < 0) return fail_errno(copy.path);
    expected_.resize(static_cast<std::size_t>(count));
    if (expected_.size() == got.size() &&
        std::memcmp(expected_.data(), got.data(), got.size()) == 0) {
      continue;
    }
    const auto same =
        static_cast<std::uint64_t>(std::ranges::mismatch(got, expected_).in1 - got.begin());
    return fail(std::errc::illegal_byte_sequence, "the byte at offset {} differs from {}",
                offset + same, copy.path);
  }
  return {};
}

}  // namespace nrs::load
