#pragma once

#include <string>

namespace nrs::io {

/// A checksum that somebody has stated, or asked for.
struct Digest {
  /// One of io::Checksum::kTypes.
  std::string type;
  /// As io::Checksum gives it: in lower case, with its leading zeros.
  std::string hex;

  bool operator==(const Digest&) const = default;
};

}  // namespace nrs::io
