nrs_add_library(nrs
  src/blocking.cpp
  src/c_api.cpp
  src/classes.cpp
  src/cost_filter.cpp
  src/device.cpp
  src/estimator.cpp
  src/fcfs.cpp
  src/frr.cpp
  src/greedy.cpp
  src/learner.cpp
  src/class_counters.cpp
  src/registry.cpp
  src/scheduler.cpp
  src/tenants.cpp
  src/throttle.cpp
  src/timeslice.cpp
  src/wait_estimator.cpp
  src/window.cpp)
set_target_properties(nrs_nrs PROPERTIES OUTPUT_NAME nrs VISIBILITY_INLINES_HIDDEN ON)
target_link_libraries(nrs_nrs PRIVATE Boost::headers fmt::fmt)

# The same objects as libnrs.so.1. It has no libnrs.so, so that -lnrs stays the static library.
add_library(nrs_shared SHARED $<TARGET_OBJECTS:nrs_nrs>)
add_library(nrs::shared ALIAS nrs_shared)
nrs_configure_target(nrs_shared)
set_target_properties(nrs_shared PROPERTIES
  OUTPUT_NAME nrs EXPORT_NAME shared VERSION 1.0.0 SOVERSION 1 LINKER_LANGUAGE CXX
  LINK_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/symbols.map)
target_include_directories(nrs_shared PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                                             $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(nrs_shared PRIVATE fmt::fmt)
target_link_options(nrs_shared PRIVATE
                    LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/symbols.map)
install(TARGETS nrs_shared EXPORT nrs-targets LIBRARY NAMELINK_SKIP)
