find_package(pugixml REQUIRED)

nrs_add_library(client
  src/api/client.cpp
  src/api/client_writes.cpp
  src/api/engine.cpp
  src/api/settings.cpp
  src/api/source_reports.cpp
  src/connection/connection.cpp
  src/connection/connection_login.cpp
  src/connection/connection_pool.cpp
  src/connection/credentials.cpp
  src/connection/curl_multi.cpp
  src/connection/http_server.cpp
  src/connection/multiplexer.cpp
  src/connection/reply_receiver.cpp
  src/connection/url.cpp
  src/http/body_parser.cpp
  src/http/exchange.cpp
  src/http/http_file.cpp
  src/http/queries.cpp
  src/http/range_request.cpp
  src/http/response_head.cpp
  src/http/transfer.cpp
  src/http/version_guard.cpp
  src/http/wanted_ranges.cpp
  src/logic/balancer.cpp
  src/logic/balancer_queues.cpp
  src/logic/balancer_speculation.cpp
  src/logic/quality.cpp
  src/logic/request_window.cpp
  src/logic/source_discovery.cpp
  src/logic/source_ranking.cpp
  src/logic/split.cpp
  src/read/piece_hashes.cpp
  src/read/piece_read.cpp
  src/read/reader.cpp
  src/read/source_set.cpp
  src/read/xroot_piece_read.cpp
  src/requests/file_writes.cpp
  src/requests/path_queries.cpp
  src/requests/remote_file.cpp
  src/requests/rename_remove.cpp)
target_link_libraries(nrs_client
  PUBLIC nrs::io nrs::nrs
  PRIVATE Boost::headers fmt::fmt ${CMAKE_DL_LIBS} $<BUILD_INTERFACE:pugixml::pugixml>)
target_include_directories(nrs_client SYSTEM PRIVATE ${NRS_CURL_HEADERS})

# Objects of their own in the library, so that only a program that copies files needs pugixml.
add_library(nrs_client_copy OBJECT
  src/copy/copy.cpp
  src/copy/download.cpp
  src/copy/hash_check.cpp
  src/copy/metalink.cpp
  src/copy/output_file.cpp
  src/copy/partial_file.cpp
  src/copy/plan.cpp
  src/copy/upload.cpp)
nrs_configure_target(nrs_client_copy)
target_include_directories(nrs_client_copy PRIVATE include)
target_link_libraries(nrs_client_copy PRIVATE nrs::io Boost::headers fmt::fmt pugixml::pugixml)
target_sources(nrs_client PRIVATE $<TARGET_OBJECTS:nrs_client_copy>)

if(NRS_CLIENT_PLUGIN)
  add_subdirectory(xrdcl)
endif()
