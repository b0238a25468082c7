// The requests that change files and names.
#pragma once

#include <nrs/io/result.hpp>

#include "io/src/xroot/requests.hpp"

namespace nrs::xroot {

// The parameters as a server reads them.

/// Of a write, whose length is that of its payload, or of a truncate.
std::int64_t offset_of(const Parameters& request);
/// Of a mkdir or a chmod.
std::uint16_t mode_of(const Parameters& request);
bool makes_parents(const Parameters& mkdir);
bool syncs_after(const Parameters& writev);

struct Rename {
  std::string_view from;
  std::string_view to;

  static Result<Rename> decode(const Parameters& mv, std::string_view payload);
};

// Requests as a client makes them.

/// With its parent directories. With `persists_on_close`, it appears only when it is closed.
Request create_request(std::string_view path, bool replaces, bool persists_on_close);
/// Even if others have it open, which a stock server would otherwise refuse.
Request update_request(std::string_view path);
Request write_request(FileHandle handle, std::uint64_t offset, std::string_view bytes);
Request sync_request(FileHandle handle);
Request mkdir_request(std::string_view path, bool with_parents);
Request remove_request(std::string_view path);
Request rename_request(std::string_view from, std::string_view to);

}  // namespace nrs::xroot
