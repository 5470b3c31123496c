# An earlier release's programs, as a user would build them against the installed library.
cmake_minimum_required(VERSION 3.22)
project(earlier_release LANGUAGES CXX)
find_package(bulkhead 1.0 REQUIRED)
include(${RELEASE}/cmake/BulkheadCAFIO.cmake OPTIONAL)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

function(bulkhead_settings target)
  target_compile_features(${target} PRIVATE cxx_std_20)
endfunction()

add_subdirectory(${RELEASE}/examples examples)
add_executable(test_benchmarks ${RELEASE}/tests/programs/benchmarks.cpp)
target_link_libraries(test_benchmarks PRIVATE bulkhead::measure)

# The programs that its driver tests run under gcov, LeakSanitizer and gdb, by its own recipe.
# The C++ tests in that folder reach into the library, so they are not built.
if(EXISTS ${RELEASE}/tests/debugging)
  function(bulkhead_sources)
  endfunction()
  function(bulkhead_test)
  endfunction()
  add_library(test_support INTERFACE)
  add_library(test_settings INTERFACE)
  target_link_libraries(test_settings INTERFACE bulkhead::measure)
  add_subdirectory(${RELEASE}/tests/debugging debugging EXCLUDE_FROM_ALL)
  add_custom_target(debugged_programs ALL DEPENDS test_covered test_leaky)
endif()
