add_library(nrs_oss MODULE main.cpp toml.cpp)
nrs_configure_target(nrs_oss)
set_target_properties(nrs_oss PROPERTIES
  OUTPUT_NAME XrdOssNrs LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib UNITY_BUILD OFF
  LINK_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/symbols.map)
target_include_directories(nrs_oss PRIVATE ../../io/include ../../server/include)
target_include_directories(nrs_oss SYSTEM PRIVATE ${XRDOSS_INCLUDE_DIR})
target_link_libraries(nrs_oss PRIVATE
  nrs_admin nrs_tools_common nrs_server_plugin nrs_server_disk nrs_io_core nrs::nrs
  Boost::headers fmt::fmt tl::expected nlohmann_json::nlohmann_json tomlplusplus::tomlplusplus
  Threads::Threads ${CMAKE_DL_LIBS} ${XRDSERVER_LIBRARY} ${XRDUTILS_LIBRARY})
# Its threads run until the program ends, so it must never be unloaded.
target_link_options(nrs_oss PRIVATE LINKER:--as-needed LINKER:-z,nodelete
                    LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/symbols.map)
if(NOT NRS_SANITIZE)
  target_link_options(nrs_oss PRIVATE LINKER:--no-undefined)
endif()
install(TARGETS nrs_oss LIBRARY DESTINATION lib COMPONENT xrootd)
