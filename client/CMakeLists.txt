nrs_add_library(client
  src/browsing.cpp
  src/client.cpp
  src/connection.cpp
  src/connections.cpp
  src/engine.cpp
  src/fetch.cpp
  src/logic/balancer.cpp
  src/logic/finder.cpp
  src/logic/flow.cpp
  src/logic/quality.cpp
  src/logic/racing.cpp
  src/logic/roster.cpp
  src/logic/sharing.cpp
  src/logic/split.cpp
  src/multiplexer.cpp
  src/operations.cpp
  src/reader.cpp
  src/settings.cpp
  src/sink.cpp
  src/sources.cpp
  src/url.cpp)
target_link_libraries(nrs_client PUBLIC nrs::io nrs::nrs PRIVATE Boost::headers fmt::fmt)

add_subdirectory(xrdcl)
