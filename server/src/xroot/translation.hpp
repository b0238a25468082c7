#pragma once

// Between xroot's messages and the types of the services.

#include "io/src/xroot/responses.hpp"
#include "server/src/base/errors.hpp"
#include "server/src/cluster/redirect_service.hpp"
#include "server/src/files/open_file.hpp"

namespace nrs::server {

static_assert(kRetryLater == xroot::kRetryLater && kTlsRequired == xroot::kTlsRequired &&
              kAuthFailed == xroot::kAuthFailed);

xroot::Stat to_wire(const FileStat& stat);
OpenMode open_mode_of(const xroot::OpenOptions& options);

/// A negative number becomes one that the file service refuses.
inline FileRange range_of(const xroot::Element& element, std::shared_ptr<OpenFile> file) {
  return {{static_cast<std::uint64_t>(element.offset), static_cast<std::uint32_t>(element.length)},
          std::move(file),
          element.handle};
}

/// Of a statx or a prepare: a line for each, and at least one.
Result<std::vector<RequestTarget>> targets_in(std::string_view payload);
/// The paths of a prepare, which cannot be cancelled.
Result<std::vector<RequestTarget>> targets_to_prepare(xroot::PrepareOptions options,
                                                      std::string_view payload);

/// As the reply to a stat of the file system, or else to a space query.
std::string encode_space(const SpaceUsage& space, bool as_stat);
std::string encode_locations(const std::vector<Route::Location>& locations);

}  // namespace nrs::server
