#pragma once

#include <string>

#include <nrs/io/result.hpp>

namespace nrs::io {

/// Reads a file that a person wrote, of up to `most` bytes, as UTF-8 with plain newlines. A
/// byte-order mark may say that it is UTF-8 or UTF-16, and lines may end as on any system.
Result<std::string> read_text_file(const std::string& path, std::size_t most = 1 << 20);

}  // namespace nrs::io
