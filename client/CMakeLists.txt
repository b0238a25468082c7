nrs_add_library(client
  src/balancer.cpp
  src/client.cpp
  src/connection.cpp
  src/connections.cpp
  src/engine.cpp
  src/multiplexer.cpp
  src/operations.cpp
  src/reader.cpp
  src/sink.cpp
  src/split.cpp
  src/url.cpp)
target_link_libraries(nrs_client PUBLIC nrs::io PRIVATE Boost::headers fmt::fmt)
