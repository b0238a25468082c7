add_library(nrs_xrdcl MODULE auto_refresh_file.cpp factory.cpp multi_source_file.cpp plugin_state.cpp)
nrs_configure_target(nrs_xrdcl)
# XRootD looks for a name that ends in its major version first.
file(STRINGS ${XRDCL_INCLUDE_DIR}/XrdVersion.hh version REGEX "#define +XrdVNUMBER +[0-9]+")
string(REGEX MATCH "[0-9]" major "${version}")
set_target_properties(nrs_xrdcl PROPERTIES
  OUTPUT_NAME XrdClNrs-${major} LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
target_include_directories(nrs_xrdcl SYSTEM PRIVATE ${XRDCL_INCLUDE_DIR})
target_link_libraries(nrs_xrdcl PRIVATE
  nrs::client Boost::headers fmt::fmt ${XRDCL_LIBRARY} ${XRDUTILS_LIBRARY})
# Its threads run until the program ends, so it must never be unloaded.
target_link_options(nrs_xrdcl PRIVATE LINKER:--as-needed LINKER:--exclude-libs,ALL LINKER:-z,nodelete)
install(TARGETS nrs_xrdcl LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR})
