if(NOT BULKHEAD_BUILD_DRIVER OR NOT BULKHEAD_BUILD_EXAMPLES)
  message(FATAL_ERROR "The tests cover the driver and the examples; or set -DBUILD_TESTING=OFF.")
endif()
find_package(doctest REQUIRED)
find_package(fmt REQUIRED)
find_package(GTest REQUIRED)
find_package(Python3 3.9 REQUIRED COMPONENTS Interpreter)

add_library(test_settings INTERFACE)
target_link_libraries(test_settings INTERFACE bulkhead::measure doctest::doctest)
target_include_directories(test_settings INTERFACE ${PROJECT_SOURCE_DIR})
target_compile_definitions(test_settings INTERFACE DOCTEST_CONFIG_SUPER_FAST_ASSERTS
  BULKHEAD_FIRST_CAF_TYPE_ID=${BULKHEAD_FIRST_CAF_TYPE_ID})
# Optimizing the tests would take longer than running them.
target_compile_options(test_settings INTERFACE -O0 -Wno-deprecated-declarations)

foreach(name host stale_worker benchmarks lifetime statics rpath)
  add_executable(test_${name} programs/${name}.cpp)
  target_link_libraries(test_${name} PRIVATE test_settings)
endforeach()

add_library(test_word SHARED programs/word.cpp)
set_target_properties(test_word PROPERTIES
  PREFIX "" LIBRARY_OUTPUT_DIRECTORY "${CMAKE_RUNTIME_OUTPUT_DIRECTORY}")
target_link_libraries(test_rpath PRIVATE test_word)
target_link_options(test_rpath PRIVATE LINKER:--disable-new-dtags)
set_target_properties(test_rpath PROPERTIES BUILD_RPATH $ORIGIN)

find_package(OpenMP COMPONENTS CXX)
if(OpenMP_FOUND)
  target_link_libraries(test_statics PRIVATE OpenMP::OpenMP_CXX)
endif()

add_library(test_support OBJECT)
target_link_libraries(test_support PUBLIC test_settings)
bulkhead_sources(test_support main support/main.cpp)
bulkhead_sources(test_support support support/fixture.cpp support/misbehaviour.cpp)

add_executable(bulkhead_tests)
target_link_libraries(bulkhead_tests PRIVATE test_support)
add_dependencies(bulkhead_tests test_host test_stale_worker test_lifetime test_statics)
bulkhead_sources(bulkhead_tests unit
  cgroup2/birth_test.cpp unit/fit_test.cpp unit/verdict_test.cpp unit/wire_test.cpp)
bulkhead_sources(bulkhead_tests mailbox unit/mailbox_test.cpp)
bulkhead_sources(bulkhead_tests worker_control unit/worker_control_test.cpp)
bulkhead_sources(bulkhead_tests placement unit/placement_test.cpp)
bulkhead_sources(bulkhead_tests slots unit/slot_pool_test.cpp)
bulkhead_sources(bulkhead_tests core
  core/cleanup_test.cpp core/commands_test.cpp core/confined_files_test.cpp
  core/confinement_test.cpp core/hostile_test.cpp core/memory_test.cpp core/results_test.cpp
  core/setup_test.cpp core/slots_test.cpp core/time_test.cpp)
bulkhead_sources(bulkhead_tests programs
  core/leftovers_test.cpp core/numbers_test.cpp core/programs_test.cpp core/reservations_test.cpp
  core/starts_test.cpp)
bulkhead_sources(bulkhead_tests workers
  core/worker_life_test.cpp caf/blocking_calls_test.cpp caf/call_relay_test.cpp)
bulkhead_sources(bulkhead_tests budget
  budget/budget_test.cpp budget/growth_test.cpp unit/make_flags_test.cpp)
bulkhead_sources(bulkhead_tests pool
  pool/admission_test.cpp pool/handshake_test.cpp pool/lease_test.cpp pool/model_test.cpp
  pool/stream_test.cpp pool/warm_map_test.cpp)
bulkhead_sources(bulkhead_tests caf
  caf/embedding_test.cpp caf/supervisor_test.cpp caf/worker_actor_test.cpp chaos/chaos_test.cpp)
bulkhead_sources(bulkhead_tests services
  caf/restart_test.cpp caf/scheduler_test.cpp caf/supervisor_model_test.cpp life/backlog_test.cpp
  life/long_life_test.cpp pool/host_changes_test.cpp)

add_library(test_players OBJECT)
target_link_libraries(test_players PRIVATE test_settings)
bulkhead_sources(test_players players actors/chaos.cpp actors/player.cpp services/ledger.cpp)

add_executable(test_actors)
target_link_libraries(test_actors PRIVATE test_support test_players)
bulkhead_sources(test_actors refs
  actors/caf_test.cpp actors/chaos_test.cpp actors/deadlock_test.cpp actors/hostile_test.cpp
  actors/life_test.cpp actors/mailbox_test.cpp actors/messages_test.cpp)

# A smaller program, since it is sent to nodes.
add_executable(test_nodes)
target_link_libraries(test_nodes PRIVATE test_support test_players)
bulkhead_sources(test_nodes runs nodes/loss_test.cpp nodes/runs_test.cpp nodes/wire_test.cpp)
bulkhead_sources(test_nodes actors nodes/actors_test.cpp nodes/chaos_test.cpp
  nodes/stalls_test.cpp)
bulkhead_sources(test_nodes placement nodes/placement_test.cpp nodes/refs_test.cpp
  nodes/services_test.cpp)

# A program of its own, because it replaces functions of the C library.
add_executable(test_faults faults/injection.cpp faults/spawn_faults_test.cpp)
target_link_libraries(test_faults PRIVATE test_support)
set_source_files_properties(faults/injection.cpp PROPERTIES COMPILE_OPTIONS -O2)

# Signatures, futures and results, none of which depends on the mechanism.
add_executable(test_interface)
target_link_libraries(test_interface PRIVATE test_support fmt::fmt GTest::gtest)
bulkhead_sources(test_interface interface interface/actors_test.cpp interface/futures_test.cpp
  interface/futures_on_nodes_test.cpp interface/results_test.cpp interface/signatures_test.cpp)

# Every pair of options, together. It chooses the mechanisms itself.
add_executable(test_combinations)
target_link_libraries(test_combinations PRIVATE test_support)
bulkhead_sources(test_combinations combinations
  combinations/combinations_test.cpp combinations/covering.cpp)

function(bulkhead_test name environment)
  add_test(NAME ${name} COMMAND ${ARGN})
  set_tests_properties(${name} PROPERTIES
    ENVIRONMENT "${environment}" SKIP_RETURN_CODE 77 TIMEOUT 600)
endfunction()

set(as_nobody ${CMAKE_CURRENT_SOURCE_DIR}/support/as-nobody)
bulkhead_test(unit "" bulkhead_tests --test-suite=unit)
foreach(suite core memory cleanup confinement budget pool caf chaos faults)
  set(command $<TARGET_FILE:$<IF:$<STREQUAL:${suite},faults>,test_faults,bulkhead_tests>>
    --test-suite=${suite})
  foreach(mechanism cgroup rlimit watch)
    bulkhead_test(${suite}.${mechanism} BULKHEAD_TEST_MECHANISM=${mechanism} ${command})
  endforeach()
  bulkhead_test(${suite}.nobody.auto "" ${as_nobody} ${command})
endforeach()
foreach(mechanism cgroup rlimit watch)
  bulkhead_test(actors.${mechanism} BULKHEAD_TEST_MECHANISM=${mechanism} test_actors)
endforeach()
bulkhead_test(actors.nobody "" ${as_nobody} $<TARGET_FILE:test_actors>)
bulkhead_test(actors.node BULKHEAD_TEST_NODE=2 test_actors)
set(exact_heap GLIBC_TUNABLES=glibc.malloc.tcache_count=0)
bulkhead_test(life ${exact_heap} bulkhead_tests --test-suite=life)
bulkhead_test(life.nobody ${exact_heap} ${as_nobody} $<TARGET_FILE:bulkhead_tests> --test-suite=life)
bulkhead_test(nodes "" test_nodes)
bulkhead_test(nodes.nobody "" ${as_nobody} $<TARGET_FILE:test_nodes> --test-suite=nodes,launchers)
# The number is how many workers a run has on the node.
bulkhead_test(pool.node BULKHEAD_TEST_NODE=1 bulkhead_tests --test-suite=pool)
bulkhead_test(caf.node BULKHEAD_TEST_NODE=2 bulkhead_tests --test-suite=caf)
foreach(mechanism rlimit watch)
  bulkhead_test(guarantees.nobody.${mechanism} BULKHEAD_TEST_MECHANISM=${mechanism}
    ${as_nobody} $<TARGET_FILE:bulkhead_tests> --test-suite=core,memory,cleanup,confinement,pool)
endforeach()

if(TARGET CAF::io)
  add_executable(test_published caf/published_test.cpp)
  target_link_libraries(test_published PRIVATE test_support CAF::io)
  bulkhead_test(published "" ${CMAKE_CURRENT_SOURCE_DIR}/caf/on-loopback $<TARGET_FILE:test_published>)
else()
  bulkhead_test(published "" sh -c "echo 'skipped: the I/O module of CAF was not found' && exit 77")
endif()

bulkhead_test(combinations "" test_combinations)
bulkhead_test(combinations.nobody "" ${as_nobody} $<TARGET_FILE:test_combinations>)

bulkhead_test(interface "" test_interface)
bulkhead_test(interface.nobody "" ${as_nobody} $<TARGET_FILE:test_interface>)
bulkhead_test(interface.mistakes "" ${Python3_EXECUTABLE}
  ${CMAKE_CURRENT_SOURCE_DIR}/interface/check_mistakes.py ${CMAKE_CXX_COMPILER}
  "-I$<JOIN:$<TARGET_PROPERTY:test_interface,INCLUDE_DIRECTORIES>,$<SEMICOLON>-I>" COMMAND_EXPAND_LISTS)

set(programs BULKHEAD_TEST_PROGRAMS=$<TARGET_FILE_DIR:bulkhead_driver>)
set(discover discover --verbose --start-directory)
set(unittest -B ${CMAKE_CURRENT_SOURCE_DIR}/support/run_unittest.py ${discover})
set(cli ${CMAKE_CURRENT_SOURCE_DIR}/cli)
foreach(topic run map journal report nesting terminal measure endings transparency confine budget
    jobserver inputs differential help nodes node_chaos stops unequal_nodes)
  bulkhead_test(cli.${topic} ${programs} ${Python3_EXECUTABLE} ${unittest} ${cli} -p test_${topic}.py)
endforeach()
foreach(mechanism rlimit watch)
  bulkhead_test(cli.${mechanism} "${programs};BULKHEAD_TEST_MECHANISM=${mechanism}"
    ${Python3_EXECUTABLE} ${unittest} ${cli} -k Templates -k Endless -k Control -k Terminal)
endforeach()
bulkhead_test(cli.nobody ${programs} ${as_nobody} python3 -B -m unittest ${discover} cli)
bulkhead_test(examples ${programs} ${Python3_EXECUTABLE} ${unittest} ${cli} -p examples_test.py)

set(same_tools -G ${CMAKE_GENERATOR} -DCAF_ROOT=${CAF_ROOT} -DCMAKE_CXX_COMPILER=${CMAKE_CXX_COMPILER}
  -DCMAKE_CXX_COMPILER_LAUNCHER=${CMAKE_CXX_COMPILER_LAUNCHER}
  -DBoost_DIR=${Boost_DIR} -Dnlohmann_json_DIR=${nlohmann_json_DIR})
foreach(how installed fetched)
  bulkhead_test(package.${how} CXX=${CMAKE_CXX_COMPILER}
    ${CMAKE_CURRENT_SOURCE_DIR}/package/check ${how}
    ${PROJECT_SOURCE_DIR} ${PROJECT_BINARY_DIR} ${same_tools})
endforeach()
set(release ${CMAKE_CURRENT_SOURCE_DIR}/release)
set(this_tree ${PROJECT_SOURCE_DIR} ${PROJECT_BINARY_DIR} ${same_tools})
bulkhead_test(release.1.0.0 "" ${release}/check 1.0.0 2995752 ${this_tree})
bulkhead_test(release.1.1.0 "" ${release}/check 1.1.0 8c15b16 ${this_tree})
set_tests_properties(release.1.1.0 PROPERTIES TIMEOUT 1200)
bulkhead_test(release.lists "" ${Python3_EXECUTABLE} ${unittest} ${release})
bulkhead_test(package.refused-caf "" ${CMAKE_CURRENT_SOURCE_DIR}/package/refused-caf
  ${PROJECT_SOURCE_DIR} ${same_tools})

# The longest go first, so that none is left to run alone at the end.
set_tests_properties(package.fetched cli.nobody release.1.0.0 release.1.1.0 PROPERTIES COST 100)

add_subdirectory(debugging)
add_subdirectory(portable)
add_subdirectory(services)
