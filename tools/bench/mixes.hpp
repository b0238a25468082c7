// What `nrs bench` runs, and on which files.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include <nrs/request.hpp>

namespace nrs::bench {

/// So many files of one size, each in a directory of its own, which spreads them over the disk.
struct FileSet {
  std::string name;
  unsigned count = 0;
  std::uint64_t size = 0;

  /// `number` may also be a variable of a job's filename_format.
  [[nodiscard]] std::string path(const std::string& number) const {
    return name + number + "/data";
  }
};

/// How the space and the time are divided.
struct Plan {
  /// Where the jobs make their new files.
  static constexpr const char* kUploads = "new";

  Plan(std::uint64_t total_space, Duration measured_time);

  /// The time before a measurement, in which queues fill and the scheduler learns.
  [[nodiscard]] Duration ramp_time() const { return runtime / 2; }
  /// Whether a file outlasts the reads that are made ahead in it.
  [[nodiscard]] bool has_long_files() const;

  std::uint64_t space;
  Duration runtime;
  FileSet small;
  /// For a user who has few files, and so reads each faster.
  FileSet large;
  /// Of a copy's requests.
  std::uint64_t block;
};

/// The jobs of one user in a mix.
struct UserLoad {
  enum class Figure : std::uint8_t { kBandwidth, kLatency };

  std::string description;
  /// For `nrs load`, with spaces between them.
  std::string options;
  Figure figure = Figure::kBandwidth;
  /// Further options, where requests go straight to the kernel.
  std::string options_without_scheduler{};
};

struct Mix {
  std::string name;
  /// A mix is judged by what the first one gets.
  std::vector<UserLoad> users;
  /// If not, it is timed until it has moved a fixed amount.
  bool is_time_based = true;
};

/// It needs the space of the plan's files. `write_rate` is the device's, in bytes a second.
Mix upload_mix(const Plan& plan, double write_rate);
/// They need the plan's files.
std::vector<Mix> reading_mixes(const Plan& plan);

}  // namespace nrs::bench
