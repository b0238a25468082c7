nrs_add_objects(nrs_io_core
  src/blocking_pool.cpp
  src/buffer.cpp
  src/control_socket.cpp
  src/endpoint.cpp
  src/epoll_loop.cpp
  src/file.cpp
  src/file_read.cpp
  src/http/request.cpp
  src/http/response.cpp
  src/http/status_server.cpp
  src/loop.cpp
  src/pipe.cpp
  src/socket.cpp
  src/text.cpp
  src/text_file.cpp
  src/thread.cpp)
if(NOT NRS_SERVER AND NOT NRS_CLIENT)
  return()
endif()

nrs_add_library(io
  $<TARGET_OBJECTS:nrs_io_core>
  src/checksum.cpp
  src/cms/messages.cpp
  src/delivery.cpp
  src/dialer.cpp
  src/engine_choice.cpp
  src/http/chunked.cpp
  src/http/digest.cpp
  src/http/ranges.cpp
  src/name_lookup.cpp
  src/process.cpp
  src/stream.cpp
  src/stream_tls.cpp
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
