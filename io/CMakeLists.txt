nrs_add_library(io
  src/blocking_pool.cpp
  src/buffer.cpp
  src/checksum.cpp
  src/cms/messages.cpp
  src/dialer.cpp
  src/endpoint.cpp
  src/file.cpp
  src/file_read.cpp
  src/loop.cpp
  src/pipe.cpp
  src/lookup.cpp
  src/socket.cpp
  src/stream.cpp
  src/stream_tls.cpp
  src/text.cpp
  src/thread.cpp
  src/tls.cpp
  src/xroot/changes.cpp
  src/xroot/login.cpp
  src/xroot/pages.cpp
  src/xroot/requests.cpp
  src/xroot/responses.cpp)
target_link_libraries(nrs_io
  PUBLIC tl::expected
  PRIVATE Boost::headers fmt::fmt PkgConfig::liburing PkgConfig::libisal OpenSSL::SSL
          Threads::Threads)
