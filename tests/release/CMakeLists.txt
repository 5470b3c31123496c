# An earlier release's programs, as a user would build them against the installed library.
cmake_minimum_required(VERSION 3.22)
project(earlier_release LANGUAGES CXX)
find_package(bulkhead 1.0 REQUIRED)

function(bulkhead_settings target)
  target_compile_features(${target} PRIVATE cxx_std_20)
endfunction()

add_subdirectory(${RELEASE}/examples examples)
add_executable(test_benchmarks ${RELEASE}/tests/programs/benchmarks.cpp)
target_link_libraries(test_benchmarks PRIVATE bulkhead::measure)
set_target_properties(test_benchmarks PROPERTIES RUNTIME_OUTPUT_DIRECTORY bin)
