nrs_add_objects(nrs_tools_common
  common/config/error_location.cpp
  common/config/keys.cpp
  common/report/charts.cpp
  common/report/histogram.cpp
  common/report/html_page.cpp
  common/report/table.cpp
  common/status_tables.cpp
  common/units.cpp)
nrs_add_objects(nrs_admin
  admin/config_file.cpp
  admin/dashboard.cpp
  admin/metrics.cpp
  admin/scheduling_commands.cpp
  admin/server_dashboard.cpp
  admin/server_status.cpp
  admin/settings.cpp)
target_link_libraries(nrs_tools_common PRIVATE tomlplusplus::tomlplusplus)
target_link_libraries(nrs_admin PRIVATE tomlplusplus::tomlplusplus)
nrs_optimize_lightly(nrs_admin)

if(NRS_OSS_PLUGIN)
  add_subdirectory(oss)
endif()
if(NOT NRS_PROGRAMS)
  return()
endif()

add_library(nrs_tools STATIC
  $<TARGET_OBJECTS:nrs_tools_common> common/program.cpp common/report/source_table.cpp)
nrs_configure_target(nrs_tools)
nrs_optimize_lightly(nrs_tools)
target_link_libraries(nrs_tools
  PUBLIC nrs::client nrs::server Boost::headers fmt::fmt nlohmann_json::nlohmann_json
         tomlplusplus::tomlplusplus
  PRIVATE CLI11::CLI11)

add_library(nrs_sim STATIC
  sim/command.cpp
  sim/disk_model.cpp
  sim/elevator.cpp
  sim/extent_allocator.cpp
  sim/figures.cpp
  sim/keys.cpp
  sim/multi_source_client.cpp
  sim/output.cpp
  sim/redirector_tree.cpp
  sim/scenario.cpp
  sim/server_model.cpp
  sim/simulation.cpp
  sim/striped_client.cpp)
nrs_configure_target(nrs_sim)
nrs_optimize_lightly(nrs_sim)
target_link_libraries(nrs_sim PUBLIC nrs_tools)

add_library(nrs_load STATIC
  load/access_pattern.cpp
  load/block_data.cpp
  load/command.cpp
  load/comparison.cpp
  load/depth_search.cpp
  load/distributions.cpp
  load/file_selector.cpp
  load/fio_values.cpp
  load/html_output.cpp
  load/io_engine.cpp
  load/io_log.cpp
  load/job_checks.cpp
  load/job_completions.cpp
  load/job_file.cpp
  load/job_instances.cpp
  load/job_logs.cpp
  load/job_options.cpp
  load/job_runner.cpp
  load/json_output.cpp
  load/layout.cpp
  load/local_engine.cpp
  load/option_values.cpp
  load/pacer.cpp
  load/remote_engine.cpp
  load/request_source.cpp
  load/steady_state.cpp
  load/stonewall_group.cpp
  load/text_output.cpp
  load/verifier.cpp
  load/workload_runner.cpp)
nrs_configure_target(nrs_load)
target_link_libraries(nrs_load PUBLIC nrs_tools)

add_library(nrs_disk_bench STATIC
  bench/arrival_target.cpp
  bench/command.cpp
  bench/device_probe.cpp
  bench/evicting_engine.cpp
  bench/findings.cpp
  bench/mix_runner.cpp
  bench/mixes.cpp
  bench/scheduler_target.cpp
  bench/scratch_directory.cpp
  bench/steps.cpp)
nrs_configure_target(nrs_disk_bench)
nrs_optimize_lightly(nrs_disk_bench)
target_link_libraries(nrs_disk_bench PUBLIC nrs_load PRIVATE spdlog::spdlog)

function(nrs_add_program name)
  list(TRANSFORM ARGN PREPEND ${name}/)
  add_executable(${name}_program ${ARGN})
  nrs_configure_target(${name}_program)
  nrs_optimize_lightly(${name}_program)
  set_target_properties(${name}_program PROPERTIES
    OUTPUT_NAME ${name} RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
  target_link_libraries(${name}_program PRIVATE nrs_tools)
  target_link_options(${name}_program PRIVATE LINKER:--as-needed)
  install(TARGETS ${name}_program)
endfunction()

nrs_add_program(nrsd
  access_settings.cpp daemon.cpp logging.cpp main.cpp redirect.cpp redirector_dashboard.cpp
  serve.cpp settings.cpp storage.cpp)
target_link_libraries(nrsd_program PRIVATE nrs_admin spdlog::spdlog)

nrs_add_program(nrs
  cp.cpp ctl.cpp main.cpp path_info.cpp top.cpp)
target_link_libraries(nrs_program PRIVATE nrs_disk_bench nrs_load nrs_sim)
