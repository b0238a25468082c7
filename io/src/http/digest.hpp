// The fields that ask for a checksum or state one: those of RFC 3230, and those of RFC 9530.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include <nrs/io/result.hpp>

#include "io/src/digest.hpp"

namespace nrs::http {

using io::Digest;

// Each gives the known type with the highest weight, and the first of equals. Members that are
// malformed, or have a weight of zero, are passed over.
/// For Want-Digest, such as `md5;q=0.3, adler32`.
std::optional<std::string> wanted_digest(std::string_view field);
/// For Want-Repr-Digest and Want-Content-Digest, such as `md5=3, sha-256=10`.
std::optional<std::string> wanted_repr_digest(std::string_view field);

/// For Digest, such as `adler32=03da0195`.
std::string format_digest(const Digest& digest);
/// For Repr-Digest and Content-Digest, such as `adler=:A9oBlQ==:`.
std::string format_repr_digest(const Digest& digest);

// An empty field states nothing. Unknown algorithms are left out; a known one with a malformed
// value is an error. A type that is stated twice is given twice.
Result<std::vector<Digest>> parse_digest(std::string_view field);
Result<std::vector<Digest>> parse_content_md5(std::string_view field);
/// For Repr-Digest and Content-Digest.
Result<std::vector<Digest>> parse_repr_digest(std::string_view field);

}  // namespace nrs::http
