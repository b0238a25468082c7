# Installs what find_package(nrs) and pkg-config need.
include(CMakePackageConfigHelpers)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/nrs)
configure_package_config_file(cmake/nrs-config.cmake.in nrs-config.cmake
                              INSTALL_DESTINATION ${package_dir})
write_basic_package_version_file(nrs-config-version.cmake COMPATIBILITY AnyNewerVersion)

install(EXPORT nrs-targets NAMESPACE nrs:: DESTINATION ${package_dir})
install(FILES ${PROJECT_BINARY_DIR}/nrs-config.cmake ${PROJECT_BINARY_DIR}/nrs-config-version.cmake
        DESTINATION ${package_dir})
install(FILES LICENSE TYPE DOC)

# The libraries are static, so what they use is required outright.
function(nrs_add_pkg_config name description libraries requires)
  file(RELATIVE_PATH to_prefix ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_PREFIX})
  configure_file(cmake/nrs.pc.in ${name}.pc @ONLY)
  install(FILES ${PROJECT_BINARY_DIR}/${name}.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
endfunction()

nrs_add_pkg_config(nrs "A request scheduler for storage daemons" "-lnrs -lstdc++ -lm" fmt)
nrs_add_pkg_config(nrs-shared "The request scheduler as a shared library" -l:libnrs.so.1 "")
if(NRS_SERVER OR NRS_CLIENT)
  nrs_add_pkg_config(nrs-io "What nrs-server and nrs-client share" "-lnrs_io -pthread"
                     "fmt liburing libisal openssl")
endif()
if(NRS_SERVER)
  nrs_add_pkg_config(nrs-server "An xroot and HTTP file server" -lnrs_server
                     "nrs nrs-io spdlog pugixml")
endif()
if(NRS_CLIENT)
  nrs_add_pkg_config(nrs-client "A multi-source xroot client" -lnrs_client "nrs nrs-io")
endif()
