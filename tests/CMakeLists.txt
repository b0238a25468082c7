find_package(doctest REQUIRED)
find_package(rapidcheck REQUIRED)

add_library(test_main OBJECT support/main.cpp)
nrs_configure_target(test_main)
target_link_libraries(test_main PUBLIC doctest::doctest rapidcheck Boost::headers fmt::fmt)

# One doctest program for each folder. The label "threads" also runs it under ThreadSanitizer.
function(nrs_add_unit_tests folder)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES;LABELS")
  if(NRS_SANITIZE STREQUAL thread AND NOT threads IN_LIST arg_LABELS)
    return()
  endif()
  list(TRANSFORM arg_SOURCES PREPEND ${folder}/)
  add_executable(${folder}_tests ${arg_SOURCES})
  nrs_configure_target(${folder}_tests)
  target_link_libraries(${folder}_tests PRIVATE test_main ${arg_LIBRARIES})
  add_test(NAME ${folder}.unit COMMAND ${folder}_tests)
  set_tests_properties(${folder}.unit PROPERTIES LABELS "${arg_LABELS}")
endfunction()

nrs_add_unit_tests(nrs LIBRARIES nrs::nrs
  SOURCES allocation_test.cpp drives_test.cpp estimator_test.cpp learner_test.cpp model_test.cpp
          policies_test.cpp scheduler_test.cpp tenants_test.cpp throttle_test.cpp)
if(NRS_SCHEDULER_ONLY)
  return()
endif()

nrs_add_unit_tests(io LIBRARIES nrs::io LABELS threads
  SOURCES cms_test.cpp digest_test.cpp file_test.cpp http_test.cpp loop_test.cpp pages_test.cpp
          stream_test.cpp text_test.cpp)
nrs_add_unit_tests(server LIBRARIES nrs::server nrs::client LABELS threads
  SOURCES authdb_test.cpp blocking_test.cpp device_batch_test.cpp export_test.cpp pool_test.cpp
          rule_set_test.cpp scheduling_test.cpp selection_test.cpp request_target_test.cpp tpc_test.cpp)
nrs_add_unit_tests(client LIBRARIES nrs::client nrs::server LABELS threads
  SOURCES api_test.cpp http_test.cpp url_test.cpp)
if(NOT NRS_SANITIZE STREQUAL thread)
  # In virtual time, on one thread.
  target_sources(client_tests PRIVATE client/adaptive_test.cpp client/faults_test.cpp
                 client/paper_test.cpp client/split_test.cpp client/world.cpp)
endif()
nrs_add_unit_tests(tools LIBRARIES nrs_load nrs_sim
  SOURCES histogram_test.cpp job_control_test.cpp job_test.cpp models_test.cpp pattern_test.cpp)

if(NRS_FUZZ)
  add_executable(fuzz fuzz/client.cpp fuzz/digests.cpp fuzz/files.cpp fuzz/main.cpp fuzz/servers.cpp
                 fuzz/mirrors.cpp fuzz/third_party_copy.cpp fuzz/webdav.cpp)
  nrs_configure_target(fuzz)
  target_link_libraries(fuzz PRIVATE nrs_load spdlog::spdlog -fsanitize=fuzzer)
endif()

add_library(odd_store MODULE support/odd_store.cpp)
nrs_configure_target(odd_store)
target_include_directories(odd_store PRIVATE ../io/include ../server/include)

add_library(inverting_oss MODULE support/inverting_oss.cpp)
nrs_configure_target(inverting_oss)
target_include_directories(inverting_oss SYSTEM PRIVATE ${XRDOSS_INCLUDE_DIR})
target_link_libraries(inverting_oss PRIVATE ${XRDSERVER_LIBRARY} ${XRDUTILS_LIBRARY})

pkg_check_modules(fuse3 REQUIRED IMPORTED_TARGET fuse3)
add_executable(late_error_fs support/late_error_fs.cpp)
nrs_configure_target(late_error_fs)
target_link_libraries(late_error_fs PRIVATE PkgConfig::fuse3)

# Debian's XRootD bindings are installed for Debian's Python.
set(NRS_PYTHON /usr/bin/python3 CACHE FILEPATH "A Python with pytest and XRootD")

# The tests of the programs themselves, each file in a network of its own.
file(GLOB scripts CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} */test_*.py)
foreach(script IN LISTS scripts)
  string(REGEX REPLACE "/test_(.*).py" ".\\1" name ${script})
  add_test(NAME ${name} WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
           COMMAND tests/support/isolated.sh ${NRS_PYTHON} -m pytest tests/${script})
  set_tests_properties(${name} PROPERTIES LABELS threads
    ENVIRONMENT "NRS_BIN=${PROJECT_BINARY_DIR}/bin;NRS_SANITIZE=${NRS_SANITIZE};CXX=${CMAKE_CXX_COMPILER}")
endforeach()

add_test(NAME embed COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/embed/run.sh ${PROJECT_BINARY_DIR} ${NRS_SANITIZE})
