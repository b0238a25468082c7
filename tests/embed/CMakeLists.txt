# An outside project. It sees nrs only as installed.
cmake_minimum_required(VERSION 3.25)
project(embed LANGUAGES CXX)
find_package(nrs 0.1 REQUIRED)
enable_testing()

add_executable(own_policy own_policy.cpp)
target_link_libraries(own_policy PRIVATE nrs::nrs)
add_test(NAME own_policy COMMAND own_policy)

add_executable(serve_and_read serve_and_read.cpp)
target_link_libraries(serve_and_read PRIVATE nrs::server nrs::client)
add_test(NAME serve_and_read COMMAND serve_and_read ${PROJECT_SOURCE_DIR})
