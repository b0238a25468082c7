cmake_minimum_required(VERSION 3.25)
project(nrs VERSION 0.1.0 LANGUAGES CXX
        DESCRIPTION "A request scheduler, an xroot file server and a multi-source client")

string(COMPARE NOTEQUAL "${PROJECT_IS_TOP_LEVEL}" ON is_embedded)
option(NRS_SCHEDULER_ONLY "Build nrs::nrs alone, which needs only Boost and fmt" ${is_embedded})
option(NRS_TESTS "Build the tests" OFF)
option(NRS_FUZZ "Build the fuzzers with the tests; it needs clang" OFF)
option(NRS_BENCH "Build the benchmarks" OFF)
option(NRS_WERROR "Treat warnings as errors" OFF)
set(NRS_SANITIZE "" CACHE STRING "Value for -fsanitize=, such as address,undefined")

if(PROJECT_IS_TOP_LEVEL AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

# Most of a build goes into reading headers, so sources are compiled several at once.
if(NOT DEFINED CMAKE_UNITY_BUILD)
  set(CMAKE_UNITY_BUILD ON)
  set(CMAKE_UNITY_BUILD_BATCH_SIZE 32)
endif()

include(GNUInstallDirs)
include(cmake/Targets.cmake)

find_package(Boost 1.74 REQUIRED CONFIG)
find_package(fmt 9 REQUIRED)
add_subdirectory(nrs)

if(NOT NRS_SCHEDULER_ONLY)
  find_package(Threads REQUIRED)
  find_package(PkgConfig REQUIRED)
  find_package(tl-expected REQUIRED)
  find_package(spdlog REQUIRED)
  find_package(nlohmann_json REQUIRED)
  pkg_check_modules(liburing REQUIRED IMPORTED_TARGET GLOBAL liburing>=2.3)
  pkg_check_modules(libisal REQUIRED IMPORTED_TARGET GLOBAL libisal)
  find_package(OpenSSL 3 REQUIRED)
  find_path(NRS_CURL_HEADERS curl/curl.h REQUIRED)
  find_path(NRS_SQLITE_HEADERS sqlite3.h REQUIRED)
  add_subdirectory(io)
  add_subdirectory(server)
  add_subdirectory(client)
  add_subdirectory(tools)
  if(PROJECT_IS_TOP_LEVEL)
    add_subdirectory(tools/package)
  endif()
endif()

if(NRS_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()

if(NRS_BENCH)
  add_subdirectory(bench)
endif()

include(cmake/Package.cmake)
