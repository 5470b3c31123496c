# Built apart from the library, so that only the parsers are instrumented.
add_library(fuzzed_code STATIC)
target_compile_features(fuzzed_code PUBLIC cxx_std_20)
target_include_directories(fuzzed_code PUBLIC ${PROJECT_SOURCE_DIR}
  ${PROJECT_SOURCE_DIR}/libcore/include ${PROJECT_SOURCE_DIR}/actors/include)
target_compile_definitions(fuzzed_code PRIVATE BULKHEAD_VERSION="fuzz" FMT_HEADER_ONLY)
option(BULKHEAD_ONLY_LINK_FUZZERS "Build the fuzzers quickly, with no instrumentation" OFF)
if(BULKHEAD_ONLY_LINK_FUZZERS)
  target_compile_options(fuzzed_code PUBLIC -O0)
  target_link_options(fuzzed_code PUBLIC -fsanitize=fuzzer)
else()
  set(checks -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all)
  target_compile_options(fuzzed_code PUBLIC ${checks} -O1 -gline-tables-only)
  target_link_options(fuzzed_code PUBLIC ${checks})
endif()
target_compile_options(fuzzed_code PUBLIC -ffunction-sections)
target_link_options(fuzzed_code PUBLIC -Wl,--gc-sections)

set(sources
  libcore/values/text.cpp libcore/values/units.cpp libcore/wire/codec.cpp libcore/wire/frame.cpp
  tools/common/io.cpp tools/common/line_reader.cpp tools/common/rows.cpp tools/common/text.cpp
  tools/driver/input/command_template.cpp tools/driver/job/job.cpp tools/driver/output/journal.cpp
  tools/driver/input/shell_context.cpp tools/driver/job/spool.cpp libcore/registry/registry.cpp
  tools/driver/input/block_reader.cpp tools/driver/input/input_format.cpp
  tools/driver/input/input_list.cpp tools/driver/input/placeholder.cpp
  tools/driver/input/table_reader.cpp tools/common/host_list.cpp tools/common/command_line.cpp
  tools/driver/commands/foreign_options.cpp tools/driver/control/halt_rule.cpp
  tools/driver/timing/contender.cpp tools/driver/input/bash_arithmetic.cpp
  libcore/values/node_name.cpp actors/nodes/node_error.cpp
  actors/nodes/protocol.cpp libcore/wire/messages.cpp libcore/wire/options.cpp
  libcore/wire/direct_link.cpp libcore/wire/doorbell.cpp libcore/wire/packet_socket.cpp
  libcore/wire/router_link.cpp libcore/wire/routing.cpp libcore/wire/shared_memory.cpp
  libcore/os/process_limit.cpp libcore/os/mounts.cpp
  libcore/os/file.cpp libcore/values/cause.cpp libcore/decisions/deadlock.cpp
  libcore/decisions/verdict.cpp actors/router/direct_links.cpp actors/router/frames.cpp
  actors/router/lifecycle.cpp actors/router/mailboxes.cpp actors/router/member_terms.cpp
  actors/router/members.cpp actors/router/probes.cpp actors/router/recovery.cpp
  actors/router/requests.cpp actors/router/timers.cpp actors/router/groups.cpp
  actors/router/keys.cpp actors/router/names.cpp actors/router/saved_states.cpp)
list(TRANSFORM sources PREPEND ${PROJECT_SOURCE_DIR}/)
target_sources(fuzzed_code PRIVATE ${sources})
set_target_properties(fuzzed_code PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 4)

add_custom_target(fuzzers)
foreach(name agent blocks frames hosts journal links options ring router tables templates units
    values)
  add_executable(fuzz_${name} ${name}.cpp)
  target_link_libraries(fuzz_${name} PRIVATE fuzzed_code)
  add_dependencies(fuzzers fuzz_${name})
endforeach()
