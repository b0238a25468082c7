#pragma once

#include <fmt/core.h>

#include "io/src/text.hpp"

namespace nrs::http {

/// Any bytes as text for HTML or XML, also within quotes.
inline std::string escaped(std::string_view text) {
  std::string safe;
  for (const char c : io::printable(text)) {
    if (std::string_view("&<>\"'").find(c) == std::string_view::npos) {
      safe += c;
    } else {
      safe += fmt::format("&#{};", static_cast<int>(c));
    }
  }
  return safe;
}

/// A path for a URL. The result is plain text in HTML, XML and headers too.
inline std::string percent_encoded(std::string_view path) {
  constexpr std::string_view kPlain =
      "/-._~0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
  std::string encoded;
  for (const char c : path) {
    if (kPlain.find(c) != std::string_view::npos) {
      encoded += c;
    } else {
      encoded += fmt::format("%{:02X}", static_cast<unsigned char>(c));
    }
  }
  return encoded;
}

}  // namespace nrs::http
