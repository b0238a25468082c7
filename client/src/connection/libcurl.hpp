#pragma once

#include <curl/curl.h>

#include "io/src/shared_library.hpp"

namespace nrs::client {

/// The functions of libcurl that the client uses.
struct Libcurl : io::SharedLibrary {
  Libcurl() : SharedLibrary("libcurl.so.4") {
    if (is_loaded()) global_init(CURL_GLOBAL_DEFAULT);
  }

// NOLINTBEGIN(bugprone-macro-parentheses): it declares a member
#define NRS_CURL_FUNCTION(name) \
  decltype(curl_##name)* name = find<decltype(curl_##name)>("curl_" #name)
  // NOLINTEND(bugprone-macro-parentheses)
  NRS_CURL_FUNCTION(global_init);
  NRS_CURL_FUNCTION(version_info);
  NRS_CURL_FUNCTION(getdate);
  NRS_CURL_FUNCTION(easy_init);
  NRS_CURL_FUNCTION(easy_cleanup);
  NRS_CURL_FUNCTION(easy_setopt);
  NRS_CURL_FUNCTION(easy_getinfo);
  NRS_CURL_FUNCTION(easy_pause);
  NRS_CURL_FUNCTION(easy_strerror);
  NRS_CURL_FUNCTION(multi_init);
  NRS_CURL_FUNCTION(multi_cleanup);
  NRS_CURL_FUNCTION(multi_setopt);
  NRS_CURL_FUNCTION(multi_add_handle);
  NRS_CURL_FUNCTION(multi_remove_handle);
  NRS_CURL_FUNCTION(multi_socket_action);
  NRS_CURL_FUNCTION(multi_info_read);
  NRS_CURL_FUNCTION(slist_append);
  NRS_CURL_FUNCTION(slist_free_all);
  NRS_CURL_FUNCTION(url);
  NRS_CURL_FUNCTION(url_cleanup);
  NRS_CURL_FUNCTION(url_get);
  NRS_CURL_FUNCTION(url_set);
  NRS_CURL_FUNCTION(free);
#undef NRS_CURL_FUNCTION
};

/// The first call loads the library, and may block.
inline const Libcurl& curl() {
  static const Libcurl library;
  return library;
}

}  // namespace nrs::client
