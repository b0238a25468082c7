nrs_add_library(server
  src/acceptor.cpp
  src/commands.cpp
  src/config_query.cpp
  src/descriptor_sharing.cpp
  src/device.cpp
  src/device_table.cpp
  src/export.cpp
  src/frames.cpp
  src/identity.cpp
  src/lane.cpp
  src/listing.cpp
  src/log.cpp
  src/piece.cpp
  src/read_ahead.cpp
  src/reads.cpp
  src/rulebook.cpp
  src/server.cpp
  src/session.cpp
  src/target.cpp
  src/worker.cpp)
target_link_libraries(nrs_server
  PUBLIC nrs::nrs nrs::io
  PRIVATE Boost::headers fmt::fmt spdlog::spdlog $<BUILD_INTERFACE:nlohmann_json::nlohmann_json>)
