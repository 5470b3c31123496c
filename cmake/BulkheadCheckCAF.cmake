# Refuses the releases of CAF between and after the two lines that actors/base/compat.hpp bridges.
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
    # After 1.1.0, CAF's sources lost down messages for event-based actors but kept the version
    # number, so only the header tells.
    set(header "${folder}/caf/scheduled_actor.hpp")
    if(EXISTS "${header}")
      file(STRINGS "${header}" line REGEX "void set_down_handler\\(")
      if(NOT line)
        message(FATAL_ERROR "Bulkhead works with CAF 0.17 and with 1.0 to 1.1.0. The CAF in "
                            "${folder} is newer, and lacks the monitor(actor) that Bulkhead needs: "
                            "set CAF_ROOT to one of those in a new build folder.")
      endif()
    endif()
  endforeach()
endfunction()
