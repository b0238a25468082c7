find_path(XRDCL_INCLUDE_DIR XrdCl/XrdClPlugInInterface.hh PATH_SUFFIXES xrootd)
find_library(XRDCL_LIBRARY XrdCl)
find_library(XRDUTILS_LIBRARY XrdUtils)
if(NOT XRDCL_INCLUDE_DIR OR NOT XRDCL_LIBRARY OR NOT XRDUTILS_LIBRARY)
  message(STATUS "XRootD's client headers are missing, so its plug-in will not be built")
  return()
endif()

add_library(nrs_xrdcl MODULE auto_refresh_file.cpp factory.cpp multi_source_file.cpp plugin_state.cpp)
nrs_configure_target(nrs_xrdcl)
# XRootD 5 looks for a name that ends in its major version first.
set_target_properties(nrs_xrdcl PROPERTIES
  OUTPUT_NAME XrdClNrs-5 LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
target_include_directories(nrs_xrdcl SYSTEM PRIVATE ${XRDCL_INCLUDE_DIR})
target_link_libraries(nrs_xrdcl PRIVATE
  nrs::client Boost::headers fmt::fmt ${XRDCL_LIBRARY} ${XRDUTILS_LIBRARY})
# Its threads run until the program ends, so it must never be unloaded.
target_link_options(nrs_xrdcl PRIVATE LINKER:--as-needed LINKER:--exclude-libs,ALL LINKER:-z,nodelete)
install(TARGETS nrs_xrdcl LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR})
