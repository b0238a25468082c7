nrs_add_library(io
  src/blocking_pool.cpp
  src/buffer.cpp
  src/checksum.cpp
  src/cms/messages.cpp
  src/delivery.cpp
  src/dialer.cpp
  src/endpoint.cpp
  src/epoll_loop.cpp
  src/file.cpp
  src/file_read.cpp
  src/http/ranges.cpp
  src/http/request.cpp
  src/http/response.cpp
  src/loop.cpp
  src/name_lookup.cpp
  src/pipe.cpp
  src/process.cpp
  src/socket.cpp
  src/stream.cpp
  src/stream_tls.cpp
  src/text.cpp
  src/text_file.cpp
  src/thread.cpp
  src/tls.cpp
  src/uring_loop.cpp
  src/xroot/changes.cpp
  src/xroot/login.cpp
  src/xroot/pages.cpp
  src/xroot/requests.cpp
  src/xroot/responses.cpp)
target_link_libraries(nrs_io
  PUBLIC tl::expected
  PRIVATE Boost::headers fmt::fmt PkgConfig::liburing PkgConfig::libisal OpenSSL::SSL
          Threads::Threads)

# An object of its own in the library, so that using it does not bring in the event loop.
add_library(nrs_io_control OBJECT src/control_socket.cpp)
nrs_configure_target(nrs_io_control)
target_include_directories(nrs_io_control PRIVATE include)
target_link_libraries(nrs_io_control PRIVATE tl::expected fmt::fmt nlohmann_json::nlohmann_json)
target_sources(nrs_io PRIVATE $<TARGET_OBJECTS:nrs_io_control>)
