# An outside project that takes the scheduler from a git repository.
cmake_minimum_required(VERSION 3.25)
project(fetched LANGUAGES CXX)

include(FetchContent)
FetchContent_Declare(nrs GIT_REPOSITORY ${NRS_REPOSITORY} GIT_TAG main)
FetchContent_MakeAvailable(nrs)

add_executable(own_policy ../own_policy.cpp)
target_link_libraries(own_policy PRIVATE nrs::nrs)
