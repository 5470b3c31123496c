add_executable(test_restrict restrict.cpp)
target_link_libraries(test_restrict PRIVATE BulkheadSeccomp::seccomp)
add_library(test_sparse_proc MODULE sparse_proc.cpp)
target_compile_features(test_restrict PRIVATE cxx_std_20)
target_compile_features(test_sparse_proc PRIVATE cxx_std_20)

add_executable(test_subject subject.cpp)
add_library(test_plugin MODULE plugin.cpp)
target_link_libraries(test_subject PRIVATE test_settings)
target_link_libraries(test_plugin PRIVATE test_settings)
set_target_properties(test_plugin test_sparse_proc PROPERTIES
  PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${CMAKE_RUNTIME_OUTPUT_DIRECTORY})

# A container has no cgroup to offer, and an old kernel may have one.
set(suites $<TARGET_FILE:bulkhead_tests> --test-suite=memory,cleanup)
bulkhead_test(portable.docker.watch BULKHEAD_TEST_MECHANISM=watch test_restrict docker ${suites})
bulkhead_test(portable.old-kernel.cgroup BULKHEAD_TEST_MECHANISM=cgroup
  test_restrict old-kernel ${suites})
bulkhead_test(portable.both.nobody.auto "" ${as_nobody} $<TARGET_FILE:test_restrict>
  docker,old-kernel ./bulkhead_tests --test-suite=memory,cleanup)

foreach(topic kernels starting)
  bulkhead_test(portable.${topic} "${programs};PYTHONPATH=${cli}"
    ${Python3_EXECUTABLE} ${unittest} ${CMAKE_CURRENT_SOURCE_DIR} -p test_${topic}.py)
endforeach()
