#pragma once

#include "server/src/disk/blocking_write_back.hpp"
#include "server/src/disk/device_table.hpp"
#include "server/src/storage/background_fetcher.hpp"
#include "server/src/storage/name_space.hpp"

namespace nrs::server {

/// Fetches missing files from mass storage, with the operator's command. Any loop may call.
class Stager : io::NonMovable {
 public:
  /// See Device for `timer_loop`.
  Stager(const NameSpace& names, DeviceTable& devices, io::Loop& timer_loop, StageOptions options)
      : names_(names),
        devices_(devices),
        timer_loop_(timer_loop),
        options_(std::move(options)),
        fetcher_(options_.jobs) {}

  static Result<> check(const StageOptions& options);

  /// For a path that has been found missing. It succeeds if the file has come since, and fails with
  /// kRetryLater while it is on its way. `qos` pays for writing it.
  io::Task<Result<>> ask_for(io::Loop& loop, std::string path, FileQos qos);
  /// Whether it has taken the path on.
  bool knows_of(const std::string& path) { return fetcher_.outcome(path).has_value(); }

 private:
  [[nodiscard]] Result<> stage(const Export& directory, const std::string& path,
                               const DeviceCharge& charge, const std::stop_token& stop) const;

  const NameSpace& names_;
  DeviceTable& devices_;
  io::Loop& timer_loop_;
  StageOptions options_;
  BackgroundFetcher fetcher_;
};

}  // namespace nrs::server
