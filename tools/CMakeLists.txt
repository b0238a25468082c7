find_package(CLI11 REQUIRED)
find_package(tomlplusplus REQUIRED)

add_library(nrs_tools OBJECT src/program.cpp src/text_file.cpp src/units.cpp)
nrs_configure_target(nrs_tools)
target_link_libraries(nrs_tools PUBLIC nrs::io Boost::headers fmt::fmt CLI11::CLI11)
target_compile_definitions(nrs_tools PRIVATE NRS_VERSION="${PROJECT_VERSION}")

function(nrs_add_program name)
  list(TRANSFORM ARGN PREPEND src/${name}/)
  add_executable(${name}_program ${ARGN})
  nrs_configure_target(${name}_program)
  set_target_properties(${name}_program PROPERTIES
    OUTPUT_NAME ${name} RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
  target_link_libraries(${name}_program PRIVATE nrs_tools)
  install(TARGETS ${name}_program)
endfunction()

nrs_add_program(nrsd config_file.cpp main.cpp settings.cpp)
target_link_libraries(nrsd_program PRIVATE nrs::server spdlog::spdlog tomlplusplus::tomlplusplus)

nrs_add_program(nrs browse.cpp copy.cpp destination.cpp main.cpp progress.cpp)
target_link_libraries(nrs_program PRIVATE nrs::client)
