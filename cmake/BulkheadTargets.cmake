# Settings for Bulkhead's own targets. All are per target, so a parent project's flags stay its own.

function(bulkhead_settings target)
  target_compile_features(${target} PUBLIC cxx_std_20)
  target_compile_options(${target} PRIVATE -Wall -Wextra $<$<BOOL:${BULKHEAD_WERROR}>:-Werror>)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU" AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
    # GCC 12 reports these inside std::string, std::optional and std::variant when optimizing.
    target_compile_options(${target} PRIVATE -Wno-restrict -Wno-maybe-uninitialized)
  endif()
endfunction()

# A library with the public headers below the given folders.
function(bulkhead_library target)
  bulkhead_settings(${target})
  target_include_directories(${target} PRIVATE ${PROJECT_SOURCE_DIR})
  foreach(folder IN LISTS ARGN)
    target_include_directories(${target} PUBLIC
      $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/${folder}>)
  endforeach()
  set_target_properties(${target} PROPERTIES
    POSITION_INDEPENDENT_CODE ON
    VERSION ${PROJECT_VERSION}
    SOVERSION ${PROJECT_VERSION_MAJOR}.${PROJECT_VERSION_MINOR})
  # Without a PLT, symbols are bound once in the spawner and not again in every worker.
  target_compile_options(${target} PRIVATE -fno-semantic-interposition -fno-plt)
endfunction()

# Adds sources to a target and compiles them as one unit. CAF, Boost and nlohmann/json take longer
# to compile and to lint than the code that uses them, so each unit pays for them once.
function(bulkhead_sources target unit)
  target_sources(${target} PRIVATE ${ARGN})
  set_source_files_properties(${ARGN} TARGET_DIRECTORY ${target} PROPERTIES UNITY_GROUP ${unit})
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
endfunction()
