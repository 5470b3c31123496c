# Refuses the releases of CAF between the two lines that actors/base/compat.hpp bridges.
function(bulkhead_check_caf)
  get_target_property(folders CAF::core INTERFACE_INCLUDE_DIRECTORIES)
  # That is how they look when a parent project builds CAF.
  string(REGEX REPLACE "\\$<BUILD_INTERFACE:([^>]*)>" "\\1" folders "${folders}")
  foreach(folder IN LISTS folders)
    if(NOT EXISTS "${folder}/caf/config.hpp")
      continue()
    endif()
    # From 1.0 on, the number is in another header.
    file(STRINGS "${folder}/caf/config.hpp" line REGEX "^#define CAF_VERSION ")
    if(line MATCHES " ([0-9][0-9])[0-9][0-9]$" AND NOT CMAKE_MATCH_1 EQUAL 17)
      message(FATAL_ERROR "Bulkhead works with CAF 0.17 and 1.x, not with the 0.${CMAKE_MATCH_1} "
                          "in ${folder}: set CAF_ROOT to one of those in a new build folder.")
    endif()
  endforeach()
endfunction()
