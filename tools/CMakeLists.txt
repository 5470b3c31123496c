if(BULKHEAD_BUILD_DRIVER)
  set(needed REQUIRED)
else()
  set(needed QUIET)
  set(only_on_demand EXCLUDE_FROM_ALL)
endif()
find_package(CLI11 2.1 ${needed})
find_package(fmt 9 ${needed})
if(NOT CLI11_FOUND OR NOT fmt_FOUND)
  message(STATUS "Bulkhead: no bulkhead::measure without CLI11 and fmt")
  return()
endif()

add_library(bulkhead_measure ${only_on_demand})
add_library(bulkhead::measure ALIAS bulkhead_measure)
bulkhead_library(bulkhead_measure measure/include)
set_target_properties(bulkhead_measure PROPERTIES EXPORT_NAME measure)
target_link_libraries(bulkhead_measure
  PUBLIC bulkhead::bulkhead
  PRIVATE $<BUILD_INTERFACE:CLI11::CLI11> $<BUILD_INTERFACE:fmt::fmt-header-only>)
bulkhead_sources(bulkhead_measure options common/command_line.cpp)
bulkhead_sources(bulkhead_measure nodes common/host_list.cpp common/node_options.cpp)
bulkhead_sources(bulkhead_measure common
  common/io.cpp common/line_reader.cpp common/rows.cpp common/terminal.cpp common/text.cpp)
bulkhead_sources(bulkhead_measure measure
  measure/advice.cpp measure/machines.cpp
  measure/benchmark.cpp measure/benchmark_main.cpp measure/fit.cpp measure/ladder.cpp
  measure/plot.cpp measure/report.cpp measure/results.cpp measure/suite.cpp measure/tables.cpp)

if(NOT BULKHEAD_BUILD_DRIVER)
  return()
endif()

# The parts of `map`, which the tests and the fuzzers use too.
add_library(bulkhead_batch STATIC)
bulkhead_settings(bulkhead_batch)
target_include_directories(bulkhead_batch PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(bulkhead_batch PUBLIC bulkhead::measure fmt::fmt-header-only)
bulkhead_sources(bulkhead_batch input
  driver/input/bash_arithmetic.cpp
  driver/input/block_reader.cpp driver/input/command_template.cpp driver/input/input_file.cpp
  driver/input/input_format.cpp driver/input/input_groups.cpp driver/input/input_list.cpp
  driver/input/inputs.cpp driver/input/misreadings.cpp driver/input/placeholder.cpp
  driver/input/replayed_input.cpp driver/input/shell_context.cpp driver/input/table_reader.cpp)
bulkhead_sources(bulkhead_batch batch
  driver/job/job.cpp driver/job/spool.cpp driver/output/journal.cpp driver/output/live_lines.cpp
  driver/output/printer.cpp driver/output/scoreboard.cpp driver/control/halt_rule.cpp
  driver/control/interrupts.cpp driver/control/job_limits.cpp driver/control/login_scope.cpp
  driver/control/node_roster.cpp driver/control/signal_names.cpp driver/batch/batch.cpp
  driver/batch/job_maker.cpp driver/batch/job_source.cpp driver/batch/probation.cpp
  driver/control/signal_witness.cpp driver/job/attempts.cpp driver/control/terminal_state.cpp)

add_executable(bulkhead_driver)
bulkhead_settings(bulkhead_driver)
set_target_properties(bulkhead_driver PROPERTIES OUTPUT_NAME bulkhead)
target_link_libraries(bulkhead_driver PRIVATE bulkhead_batch)
bulkhead_sources(bulkhead_driver commands
  driver/commands/doctor.cpp driver/commands/foreign_options.cpp driver/commands/main.cpp
  driver/commands/map.cpp driver/commands/map_options.cpp driver/commands/measure.cpp
  driver/commands/run.cpp)
bulkhead_sources(bulkhead_driver timing
  driver/timing/contender.cpp driver/timing/exports.cpp driver/timing/race.cpp
  driver/timing/timed_command.cpp driver/timing/untimed_commands.cpp)
bulkhead_sources(bulkhead_driver demo driver/commands/demo.cpp driver/commands/demo_actors.cpp)
bulkhead_sources(bulkhead_driver report
  driver/commands/report.cpp driver/report/as_html.cpp driver/report/as_json.cpp
  driver/report/as_text.cpp driver/report/cause.cpp driver/report/cause_groups.cpp
  driver/report/distribution.cpp driver/report/final_rows.cpp driver/report/job_record.cpp
  driver/report/need.cpp driver/report/summary.cpp driver/report/time_axis.cpp
  driver/report/timeline.cpp driver/report/timeline_svg.cpp driver/report/wording.cpp)
