# Provides CAF::core: from CAF's own package (1.x; set CAF_ROOT), or else from the bare library and
# headers that Debian ships for 0.17.
include(FindPackageHandleStandardArgs)

if(NOT TARGET CAF::core AND NOT BulkheadCAF_BARE)
  find_package(CAF CONFIG QUIET COMPONENTS core)
endif()

if(TARGET CAF::core)
  set(BulkheadCAF_FOUND TRUE)
  return()
endif()

find_path(BulkheadCAF_INCLUDE_DIR caf/all.hpp HINTS ${CAF_ROOT} ENV CAF_ROOT PATH_SUFFIXES include)
find_library(BulkheadCAF_LIBRARY caf_core HINTS ${CAF_ROOT} ENV CAF_ROOT PATH_SUFFIXES lib)
mark_as_advanced(BulkheadCAF_INCLUDE_DIR BulkheadCAF_LIBRARY)
find_package_handle_standard_args(BulkheadCAF
  REQUIRED_VARS BulkheadCAF_LIBRARY BulkheadCAF_INCLUDE_DIR
  REASON_FAILURE_MESSAGE "Install libcaf-dev, or set CAF_ROOT to a CAF installation.")

if(BulkheadCAF_FOUND)
  add_library(CAF::core UNKNOWN IMPORTED)
  set_target_properties(CAF::core PROPERTIES
    IMPORTED_LOCATION ${BulkheadCAF_LIBRARY}
    INTERFACE_INCLUDE_DIRECTORIES ${BulkheadCAF_INCLUDE_DIR})
endif()
