nrs_add_library(server
  src/acceptor.cpp
  src/classifier.cpp
  src/commands.cpp
  src/device.cpp
  src/device_table.cpp
  src/export.cpp
  src/listing.cpp
  src/log.cpp
  src/piece.cpp
  src/reads.cpp
  src/server.cpp
  src/session.cpp
  src/target.cpp
  src/worker.cpp)
target_link_libraries(nrs_server
  PUBLIC nrs::nrs nrs::io
  PRIVATE Boost::headers fmt::fmt spdlog::spdlog)
set_source_files_properties(src/commands.cpp PROPERTIES
  COMPILE_DEFINITIONS NRS_VERSION="${PROJECT_VERSION}")
