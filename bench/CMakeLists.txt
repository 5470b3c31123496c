find_package(benchmark REQUIRED)
find_package(SQLite3 REQUIRED)

add_executable(bench_paths actors.cpp)
bulkhead_sources(bench_paths paths budget.cpp floors.cpp interface.cpp library.cpp main.cpp
  messages.cpp services.cpp workload.cpp)
target_link_libraries(bench_paths PRIVATE bulkhead::bulkhead)
# Apart, so that the other floors do not fork with SQLite loaded.
add_executable(bench_commit commit.cpp)
target_link_libraries(bench_commit PRIVATE SQLite::SQLite3)
add_executable(bench_nodes nodes.cpp)
target_link_libraries(bench_nodes PRIVATE bulkhead::bulkhead)
add_executable(bench_harness harness.cpp)
target_link_libraries(bench_harness PRIVATE bulkhead::measure)
add_executable(bench_google google.cpp)
target_link_libraries(bench_google PRIVATE benchmark::benchmark)

foreach(target bench_paths bench_commit bench_nodes bench_harness bench_google)
  bulkhead_settings(${target})
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR})
  # Where a small loop happens to lie changes its speed, which two programs must not differ in.
  target_compile_options(${target} PRIVATE -falign-loops=64)
endforeach()
add_custom_target(benchmarks DEPENDS
  bench_paths bench_commit bench_harness bench_google bulkhead_driver)
