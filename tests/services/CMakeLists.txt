add_executable(test_depositor ../programs/depositor.cpp)
target_link_libraries(test_depositor PRIVATE test_settings)

add_executable(test_services)
target_link_libraries(test_services PRIVATE test_support test_players)
add_dependencies(test_services test_depositor bulkhead_driver)
bulkhead_sources(test_services services commands_test.cpp deposits_test.cpp groups_test.cpp
  keys_test.cpp names_test.cpp state_file_test.cpp state_test.cpp tree_test.cpp)
# Beside the programs, where an unprivileged run finds it too.
configure_file(fixtures/state-format-1.db ${CMAKE_RUNTIME_OUTPUT_DIRECTORY}/test_state-format-1.db
  COPYONLY)

set(services $<TARGET_FILE:test_services> --test-suite=services)
bulkhead_test(services.cgroup BULKHEAD_TEST_MECHANISM=cgroup ${services})
bulkhead_test(services.nobody "" ${as_nobody} ${services})
bulkhead_test(services.node BULKHEAD_TEST_NODE=2 ${services})
bulkhead_test(services.life ${exact_heap} test_services --test-suite=service-life)
