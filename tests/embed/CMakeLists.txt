# An outside project. It sees nrs only as installed.
cmake_minimum_required(VERSION 3.25)
project(embed LANGUAGES C CXX)  # a C program needs the C++ runtime to link
find_package(nrs 0.1 REQUIRED)
enable_testing()

add_executable(own_policy own_policy.cpp)
target_link_libraries(own_policy PRIVATE nrs::nrs)
add_test(NAME own_policy COMMAND own_policy)

add_executable(serve_and_read serve_and_read.cpp)
target_link_libraries(serve_and_read PRIVATE nrs::server nrs::client)
add_test(NAME serve_and_read COMMAND serve_and_read ${PROJECT_SOURCE_DIR})

add_executable(memory_daemon memory_daemon.cpp)
target_link_libraries(memory_daemon PRIVATE nrs::server)

find_package(Threads REQUIRED)
add_executable(thread_pool thread_pool.c)
set_target_properties(thread_pool PROPERTIES C_STANDARD 11)
target_compile_options(thread_pool PRIVATE -Wall -Wextra -Wconversion -Wpedantic -Werror)
target_link_libraries(thread_pool PRIVATE nrs::nrs Threads::Threads)
add_test(NAME thread_pool COMMAND thread_pool ${PROJECT_SOURCE_DIR}/thread_pool.c)

add_executable(blocking blocking.c)
set_target_properties(blocking PROPERTIES C_STANDARD 11)
target_compile_options(blocking PRIVATE -Wall -Wextra -Wconversion -Wpedantic -Werror)
target_link_libraries(blocking PRIVATE nrs::shared Threads::Threads)
add_test(NAME blocking COMMAND blocking ${PROJECT_SOURCE_DIR}/blocking.c)

add_executable(own_policy_shared own_policy.cpp)
target_link_libraries(own_policy_shared PRIVATE nrs::shared)
add_test(NAME own_policy_shared COMMAND own_policy_shared)
