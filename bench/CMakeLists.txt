find_package(benchmark REQUIRED)

add_executable(scheduler_bench scheduler_bench.cpp)
nrs_configure_target(scheduler_bench)
target_link_libraries(scheduler_bench PRIVATE nrs::nrs benchmark::benchmark)

pkg_check_modules(fuse3 REQUIRED IMPORTED_TARGET fuse3)
add_executable(seekfs seekfs.cpp)
nrs_configure_target(seekfs)
target_link_libraries(seekfs PRIVATE PkgConfig::fuse3 Threads::Threads)

add_executable(drivefs drivefs.cpp)
nrs_configure_target(drivefs)
target_link_libraries(drivefs PRIVATE PkgConfig::fuse3)

add_executable(selection_bench selection_bench.cpp)
nrs_configure_target(selection_bench)
target_link_libraries(selection_bench PRIVATE nrs::server benchmark::benchmark)

add_executable(open_storm open_storm.cpp)
nrs_configure_target(open_storm)
target_link_libraries(open_storm PRIVATE nrs::client Boost::headers fmt::fmt)

foreach(program IN ITEMS wire_load bare_server)
  add_executable(${program} ${program}.cpp)
  nrs_configure_target(${program})
  target_link_libraries(${program} PRIVATE nrs::io Boost::headers fmt::fmt OpenSSL::SSL)
endforeach()

add_executable(device_bench device_bench.cpp)
nrs_configure_target(device_bench)
target_link_libraries(device_bench PRIVATE nrs::server Boost::headers fmt::fmt)
target_link_options(device_bench PRIVATE LINKER:--wrap=pthread_mutex_lock,--wrap=pthread_mutex_unlock)
