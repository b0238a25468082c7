find_package(CLI11 REQUIRED)
find_package(pugixml REQUIRED)
find_package(tomlplusplus REQUIRED)
pkg_check_modules(prometheus REQUIRED IMPORTED_TARGET prometheus-cpp-core)

add_library(nrs_tools STATIC
  src/config/blame.cpp
  src/config/keys.cpp
  src/control.cpp
  src/destination.cpp
  src/partial.cpp
  src/program.cpp
  src/report/charts.cpp
  src/report/histogram.cpp
  src/report/page.cpp
  src/report/sources.cpp
  src/report/table.cpp
  src/status_tables.cpp
  src/text_file.cpp
  src/units.cpp)
nrs_configure_target(nrs_tools)
target_link_libraries(nrs_tools
  PUBLIC nrs::client nrs::server Boost::headers fmt::fmt nlohmann_json::nlohmann_json
         tomlplusplus::tomlplusplus
  PRIVATE CLI11::CLI11)

add_library(nrs_sim STATIC
  src/sim/allocator.cpp
  src/sim/command.cpp
  src/sim/device.cpp
  src/sim/elevator.cpp
  src/sim/figures.cpp
  src/sim/keys.cpp
  src/sim/output.cpp
  src/sim/scenario.cpp
  src/sim/server.cpp
  src/sim/simulation.cpp
  src/sim/source_client.cpp
  src/sim/striped_client.cpp
  src/sim/tree.cpp)
nrs_configure_target(nrs_sim)
target_link_libraries(nrs_sim PUBLIC nrs_tools)

add_library(nrs_load STATIC
  src/load/clones.cpp
  src/load/command.cpp
  src/load/distributions.cpp
  src/load/fio_values.cpp
  src/load/html_output.cpp
  src/load/job_file.cpp
  src/load/job_options.cpp
  src/load/json_output.cpp
  src/load/layout.cpp
  src/load/local_target.cpp
  src/load/pattern.cpp
  src/load/reference.cpp
  src/load/remote_target.cpp
  src/load/runner.cpp
  src/load/script.cpp
  src/load/stage.cpp
  src/load/text_output.cpp)
nrs_configure_target(nrs_load)
target_link_libraries(nrs_load PUBLIC nrs_tools)

function(nrs_add_program name)
  list(TRANSFORM ARGN PREPEND src/${name}/)
  add_executable(${name}_program ${ARGN})
  nrs_configure_target(${name}_program)
  set_target_properties(${name}_program PROPERTIES
    OUTPUT_NAME ${name} RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
  target_link_libraries(${name}_program PRIVATE nrs_tools)
  install(TARGETS ${name}_program)
endfunction()

nrs_add_program(nrsd
  access_settings.cpp config_file.cpp daemon.cpp logging.cpp main.cpp redirect.cpp serve.cpp
  settings.cpp storage.cpp watch/dashboard.cpp watch/metrics.cpp watch/pool_view.cpp
  watch/server_status.cpp watch/server_view.cpp)
target_link_libraries(nrsd_program PRIVATE spdlog::spdlog PkgConfig::prometheus)

nrs_add_program(nrs
  browse.cpp copy.cpp ctl.cpp download.cpp main.cpp metalink.cpp plan.cpp progress.cpp summary.cpp
  top.cpp upload.cpp)
target_link_libraries(nrs_program PRIVATE nrs_load nrs_sim pugixml::pugixml)
