#pragma once

#include <string>
#include <string_view>

#include <nrs/request.hpp>

namespace nrs::server {

/// With what the page cache has answered.
struct Traffic {
  std::uint64_t read_bytes = 0;
  std::uint64_t written_bytes = 0;

  Traffic& operator+=(const Traffic& more) {
    read_bytes += more.read_bytes;
    written_bytes += more.written_bytes;
    return *this;
  }
};

struct ClientReport {
  std::string address;
  std::string_view protocol;
  std::string user;
  std::string tag{};
  std::size_t open_files = 0;
  Traffic traffic{};
  Time connected_at{};
};

}  // namespace nrs::server
