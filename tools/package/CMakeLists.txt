# Two packages, each as a .deb or an RPM: nrs, and nrs-xrootd with the storage plug-in alone.
if(NRS_PROGRAMS)
  include(Programs.cmake)
  list(APPEND CPACK_COMPONENTS_ALL Unspecified service)
endif()
if(NRS_OSS_PLUGIN)
  install(FILES xrootd.toml DESTINATION /etc/nrs COMPONENT xrootd_config EXCLUDE_FROM_ALL)
  install(FILES debian/copyright ${PROJECT_SOURCE_DIR}/docs/xrootd-plugin.md
          DESTINATION ${CMAKE_INSTALL_DATADIR}/doc/nrs-xrootd COMPONENT xrootd_config EXCLUDE_FROM_ALL)
  list(APPEND CPACK_COMPONENTS_ALL xrootd xrootd_config)
endif()

set(CPACK_GENERATOR DEB)
set(CPACK_STRIP_FILES ON)
set(CPACK_PACKAGE_CONTACT "The nrs project" CACHE STRING "The maintainer of the packages")
set(programs_text "nrsd serves files over XRootD's protocols and HTTP, and schedules its disks.
nrs reads each file from several servers at once, generates load and simulates.")
set(plugin_text "A storage plug-in with which stock XRootD schedules its disks, fairly among users.")

set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_PROGRAMS_PACKAGE_NAME nrs)
set(CPACK_DEBIAN_PROGRAMS_DESCRIPTION "${programs_text}")
set(CPACK_DEBIAN_PROGRAMS_PACKAGE_DEPENDS passwd)
set(CPACK_DEBIAN_PROGRAMS_PACKAGE_RECOMMENDS "libcurl4, libsqlite3-0")
set(CPACK_DEBIAN_PROGRAMS_PACKAGE_SUGGESTS
    "libboost-dev, libexpected-dev, libfmt-dev, libisal-dev, libspdlog-dev, libssl-dev, liburing-dev")
set(CPACK_DEBIAN_PROGRAMS_PACKAGE_CONTROL_EXTRA conffiles postinst prerm)
list(TRANSFORM CPACK_DEBIAN_PROGRAMS_PACKAGE_CONTROL_EXTRA
     PREPEND ${CMAKE_CURRENT_SOURCE_DIR}/debian/)
set(CPACK_DEBIAN_PLUGIN_PACKAGE_NAME nrs-xrootd)
set(CPACK_DEBIAN_PLUGIN_DESCRIPTION "${plugin_text}")
set(CPACK_DEBIAN_PLUGIN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_SOURCE_DIR}/debian/xrootd/conffiles)

set(CPACK_RPM_COMPONENT_INSTALL ON)
set(CPACK_RPM_FILE_NAME RPM-DEFAULT)
set(CPACK_RPM_PACKAGE_LICENSE Apache-2.0)
set(CPACK_RPM_PACKAGE_RELOCATABLE OFF)
set(CPACK_PACKAGE_RELOCATABLE OFF)
set(CPACK_RPM_EXCLUDE_FROM_AUTO_FILELIST_ADDITION /lib /lib/systemd /lib/systemd/system
    /usr/share/man /usr/share/man/man1 /usr/share/man/man8 /usr/lib/pkgconfig /usr/lib64/pkgconfig)
set(CPACK_RPM_PROGRAMS_PACKAGE_NAME nrs)
set(CPACK_RPM_PROGRAMS_PACKAGE_DESCRIPTION "${programs_text}")
set(CPACK_RPM_PROGRAMS_PACKAGE_REQUIRES_PRE shadow-utils)
set(CPACK_RPM_PROGRAMS_PRE_INSTALL_SCRIPT_FILE ${CMAKE_CURRENT_SOURCE_DIR}/rpm/preinstall.sh)
set(CPACK_RPM_PROGRAMS_USER_FILELIST
    "%config(noreplace) /etc/nrs/serve.toml" "%config(noreplace) /etc/nrs/redirect.toml")
set(CPACK_RPM_PLUGIN_PACKAGE_NAME nrs-xrootd)
set(CPACK_RPM_PLUGIN_PACKAGE_DESCRIPTION "${plugin_text}")
set(CPACK_RPM_PLUGIN_USER_FILELIST "%config(noreplace) /etc/nrs/xrootd.toml")

set(CPACK_COMPONENT_UNSPECIFIED_GROUP programs)
set(CPACK_COMPONENT_SERVICE_GROUP programs)
set(CPACK_COMPONENT_XROOTD_GROUP plugin)
set(CPACK_COMPONENT_XROOTD_CONFIG_GROUP plugin)
include(CPack)
