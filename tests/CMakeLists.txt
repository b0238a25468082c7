find_package(doctest REQUIRED)
find_package(rapidcheck REQUIRED)

add_library(test_main OBJECT support/main.cpp)
nrs_configure_target(test_main)
target_link_libraries(test_main PUBLIC doctest::doctest rapidcheck Boost::headers fmt::fmt)

# One doctest program for each folder. The label "threads" also runs it under ThreadSanitizer.
function(nrs_add_unit_tests folder)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LIBRARIES;LABELS")
  list(TRANSFORM arg_SOURCES PREPEND ${folder}/)
  add_executable(${folder}_tests ${arg_SOURCES})
  nrs_configure_target(${folder}_tests)
  target_link_libraries(${folder}_tests PRIVATE test_main ${arg_LIBRARIES})
  add_test(NAME ${folder}.unit COMMAND ${folder}_tests)
  set_tests_properties(${folder}.unit PROPERTIES LABELS "${arg_LABELS}")
endfunction()

nrs_add_unit_tests(nrs LIBRARIES nrs::nrs
  SOURCES allocation_test.cpp model_test.cpp policies_test.cpp scheduler_test.cpp)
