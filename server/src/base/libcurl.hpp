#pragma once

#include <curl/curl.h>

#include <string>

#include "io/src/shared_library.hpp"

namespace nrs::server {

/// The functions of libcurl that the server uses.
struct Libcurl : io::SharedLibrary {
  Libcurl();

  /// Has `handle` trust only `authorities`, a PEM file or a hashed directory, unless that is empty.
  /// May block.
  void trust(CURL* handle, const std::string& authorities) const;

// NOLINTBEGIN(bugprone-macro-parentheses): it makes a declaration
#define NRS_CURL_FUNCTION(name) \
  decltype(curl_##name)* name = find<decltype(curl_##name)>("curl_" #name)
  // NOLINTEND(bugprone-macro-parentheses)
  NRS_CURL_FUNCTION(easy_init);
  NRS_CURL_FUNCTION(easy_cleanup);
  NRS_CURL_FUNCTION(easy_setopt);
  NRS_CURL_FUNCTION(easy_getinfo);
  NRS_CURL_FUNCTION(easy_perform);
  NRS_CURL_FUNCTION(easy_strerror);
  NRS_CURL_FUNCTION(multi_init);
  NRS_CURL_FUNCTION(multi_cleanup);
  NRS_CURL_FUNCTION(multi_add_handle);
  NRS_CURL_FUNCTION(multi_remove_handle);
  NRS_CURL_FUNCTION(multi_perform);
  NRS_CURL_FUNCTION(multi_info_read);
  NRS_CURL_FUNCTION(multi_poll);
  NRS_CURL_FUNCTION(multi_wakeup);  // the newest of these, from 7.68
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
const Libcurl& curl();

}  // namespace nrs::server
