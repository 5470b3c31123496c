cmake_minimum_required(VERSION 3.22)
project(bulkhead
  VERSION 1.1.0
  DESCRIPTION "Capped, supervised worker processes for C++"
  LANGUAGES CXX)

if(NOT CMAKE_SYSTEM_NAME STREQUAL "Linux")
  message(FATAL_ERROR "Bulkhead needs Linux: it is built on subreapers, cgroups and /proc.")
endif()

option(BULKHEAD_BUILD_DRIVER "Build the bulkhead command" ${PROJECT_IS_TOP_LEVEL})
option(BULKHEAD_BUILD_EXAMPLES "Build the examples" ${PROJECT_IS_TOP_LEVEL})
option(BULKHEAD_BUILD_BENCHMARKS "Build bench/" OFF)
option(BULKHEAD_BUILD_FUZZERS "Build the libFuzzer targets (needs Clang)" OFF)
option(BULKHEAD_INSTALL "Generate install rules" ${PROJECT_IS_TOP_LEVEL})
option(BULKHEAD_WERROR "Treat warnings in the library, tools and examples as errors" OFF)
set(BULKHEAD_FIRST_CAF_TYPE_ID 60000 CACHE STRING
    "With CAF 1.x, the first of the two type ids that Bulkhead takes")

if(PROJECT_IS_TOP_LEVEL)
  option(BUILD_TESTING "Build the tests" ON)
  if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
  endif()
  set(CMAKE_CXX_EXTENSIONS OFF)
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
endif()

list(APPEND CMAKE_MODULE_PATH ${PROJECT_SOURCE_DIR}/cmake)
include(GNUInstallDirs)
include(BulkheadCheckCAF)
include(BulkheadTargets)

find_package(Threads REQUIRED)
find_package(nlohmann_json 3.11 REQUIRED)
find_package(Boost 1.81 CONFIG REQUIRED)
if(Boost_VERSION VERSION_GREATER_EQUAL 1.86)
  # Boost.Process has become a compiled library.
  find_package(Boost ${Boost_VERSION} EXACT CONFIG REQUIRED COMPONENTS process)
  set(BULKHEAD_BOOST_PROCESS Boost::process)
endif()
find_package(BulkheadCAF REQUIRED)
bulkhead_check_caf()
find_package(BulkheadSeccomp REQUIRED)

add_library(bulkhead)
add_library(bulkhead::bulkhead ALIAS bulkhead)
bulkhead_library(bulkhead libcore/include actors/include)
target_link_libraries(bulkhead
  PUBLIC nlohmann_json::nlohmann_json Boost::headers CAF::core Threads::Threads
  PRIVATE BulkheadSeccomp::seccomp)
add_subdirectory(libcore)
add_subdirectory(actors)
add_subdirectory(tools)

if(BULKHEAD_BUILD_EXAMPLES)
  include(BulkheadCAFIO)
  add_subdirectory(examples)
endif()
if(BULKHEAD_BUILD_BENCHMARKS)
  add_subdirectory(bench)
endif()
if(BULKHEAD_BUILD_FUZZERS)
  add_subdirectory(tests/fuzz)
endif()
if(PROJECT_IS_TOP_LEVEL AND BUILD_TESTING)
  enable_testing()
  add_subdirectory(tests)
endif()
if(BULKHEAD_INSTALL)
  include(BulkheadInstall)
endif()
