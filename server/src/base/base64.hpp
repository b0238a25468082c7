#pragma once

#include <string>
#include <string_view>

namespace nrs::server {

/// Takes both alphabets of RFC 4648, with or without padding. Empty if the text is malformed.
inline std::string from_base64(std::string_view encoded) {
  constexpr std::string_view kDigits =
      "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/-_";
  std::string bytes;
  unsigned bits = 0;
  unsigned held = 0;
  for (const char each : encoded.substr(0, encoded.find_last_not_of('=') + 1)) {
    const std::size_t digit = kDigits.find(each);
    if (digit == std::string_view::npos) return {};
    bits = (bits & 0xffU) << 6U | static_cast<unsigned>(digit < 64 ? digit : digit - 2);
    held += 6;
    if (held < 8) continue;
    held -= 8;
    bytes.push_back(static_cast<char>(bits >> held));
  }
  return held < 6 ? bytes : std::string();
}

}  // namespace nrs::server
