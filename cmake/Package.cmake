# Installs what find_package(nrs) needs.
include(CMakePackageConfigHelpers)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/nrs)
configure_package_config_file(cmake/nrs-config.cmake.in nrs-config.cmake
                              INSTALL_DESTINATION ${package_dir})
write_basic_package_version_file(nrs-config-version.cmake COMPATIBILITY AnyNewerVersion)

install(EXPORT nrs-targets NAMESPACE nrs:: DESTINATION ${package_dir})
install(FILES ${PROJECT_BINARY_DIR}/nrs-config.cmake ${PROJECT_BINARY_DIR}/nrs-config-version.cmake
        DESTINATION ${package_dir})
install(FILES LICENSE TYPE DOC)
