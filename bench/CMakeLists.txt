find_package(benchmark REQUIRED)

add_executable(scheduler_bench scheduler_bench.cpp)
nrs_configure_target(scheduler_bench)
target_link_libraries(scheduler_bench PRIVATE nrs::nrs benchmark::benchmark)
