#pragma once

#include <nrs/server/access.hpp>

namespace nrs::server {

/// Gives it with its base path in normal form.
Result<Issuer> check_issuer(Issuer issuer);

}  // namespace nrs::server
