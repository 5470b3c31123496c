# A user's project. With REPOSITORY it fetches Bulkhead; without, it finds the installed package.
cmake_minimum_required(VERSION 3.22)
project(consumer LANGUAGES CXX)

if(REPOSITORY)
  include(FetchContent)
  FetchContent_Declare(bulkhead GIT_REPOSITORY ${REPOSITORY} GIT_TAG main)
  FetchContent_MakeAvailable(bulkhead)
  foreach(unwanted bulkhead_driver bulkhead_tests quickstart)
    if(TARGET ${unwanted})
      message(FATAL_ERROR "Bulkhead defined ${unwanted} in its parent project")
    endif()
  endforeach()
else()
  find_package(bulkhead 1.0 REQUIRED)
  add_executable(benchmarks benchmarks.cpp)
  target_link_libraries(benchmarks PRIVATE bulkhead::measure)
endif()

if(CMAKE_BUILD_TYPE OR CMAKE_CXX_FLAGS OR CMAKE_CXX_STANDARD OR CMAKE_MODULE_PATH)
  message(FATAL_ERROR "Bulkhead changed its parent project's settings")
endif()

add_executable(quickstart_program quickstart.cpp)
target_link_libraries(quickstart_program PRIVATE bulkhead::bulkhead)

add_executable(unsupported EXCLUDE_FROM_ALL unsupported.cpp)
target_link_libraries(unsupported PRIVATE bulkhead::bulkhead)
