add_executable(test_debugging mishaps.cpp)
target_link_libraries(test_debugging PRIVATE test_support)
bulkhead_sources(test_debugging tests backtrace_test.cpp node_test.cpp travel_test.cpp)
set_source_files_properties(mishaps.cpp PROPERTIES COMPILE_OPTIONS "-O2;-g")

set(suite $<TARGET_FILE:test_debugging>)
bulkhead_test(debugging.auto "" ${suite})
bulkhead_test(debugging.nobody.auto "" ${as_nobody} ${suite})

# One object serves gcov, LeakSanitizer and gdb. All that the test needs goes next to the programs,
# under names that as-nobody copies.
add_library(test_counted SHARED counted.cpp)
set_target_properties(test_counted PROPERTIES
  PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${CMAKE_RUNTIME_OUTPUT_DIRECTORY})
target_compile_options(test_counted PUBLIC --coverage -O0 -g1)
target_link_options(test_counted PUBLIC --coverage)
add_library(test_tools_subject OBJECT subject.cpp)
target_link_libraries(test_tools_subject PUBLIC test_settings test_counted)

add_executable(test_covered)
target_link_libraries(test_covered PRIVATE test_tools_subject)
set(objects ${CMAKE_CURRENT_BINARY_DIR}/CMakeFiles)
add_custom_command(TARGET test_covered POST_BUILD
  COMMAND ${CMAKE_COMMAND} -E copy ${objects}/test_tools_subject.dir/subject.cpp.gcno
    ${CMAKE_RUNTIME_OUTPUT_DIRECTORY}/test_subject.cpp.gcno
  COMMAND ${CMAKE_COMMAND} -E copy ${objects}/test_counted.dir/counted.cpp.gcno
    ${CMAKE_RUNTIME_OUTPUT_DIRECTORY}/test_counted.cpp.gcno)

add_executable(test_leaky)
target_link_libraries(test_leaky PRIVATE test_tools_subject)
target_link_options(test_leaky PRIVATE -fsanitize=leak)

bulkhead_test(cli.debugging ${programs} ${Python3_EXECUTABLE} ${unittest} ${cli} -p test_debugging.py)
