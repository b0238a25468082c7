#include "server/src/base/libcurl.hpp"

#include <filesystem>

namespace nrs::server {

Libcurl::Libcurl() : SharedLibrary("libcurl.so.4") {
  if (is_loaded()) find<decltype(curl_global_init)>("curl_global_init")(CURL_GLOBAL_DEFAULT);
}

void Libcurl::trust(CURL* handle, const std::string& authorities) const {
  if (authorities.empty()) return;
  std::error_code ignored;
  const bool is_folder = std::filesystem::is_directory(authorities, ignored);
  easy_setopt(handle, CURLOPT_CAINFO, is_folder ? nullptr : authorities.c_str());
  easy_setopt(handle, CURLOPT_CAPATH, is_folder ? authorities.c_str() : nullptr);
}

const Libcurl& curl() {
  static const Libcurl library;
  return library;
}

}  // namespace nrs::server
