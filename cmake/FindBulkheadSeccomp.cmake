# Provides BulkheadSeccomp::seccomp. libseccomp has no CMake package.
include(FindPackageHandleStandardArgs)

find_path(BulkheadSeccomp_INCLUDE_DIR seccomp.h)
find_library(BulkheadSeccomp_LIBRARY seccomp)
mark_as_advanced(BulkheadSeccomp_INCLUDE_DIR BulkheadSeccomp_LIBRARY)
find_package_handle_standard_args(BulkheadSeccomp
  REQUIRED_VARS BulkheadSeccomp_LIBRARY BulkheadSeccomp_INCLUDE_DIR
  REASON_FAILURE_MESSAGE "Install libseccomp-dev.")

if(BulkheadSeccomp_FOUND AND NOT TARGET BulkheadSeccomp::seccomp)
  add_library(BulkheadSeccomp::seccomp UNKNOWN IMPORTED)
  set_target_properties(BulkheadSeccomp::seccomp PROPERTIES
    IMPORTED_LOCATION ${BulkheadSeccomp_LIBRARY}
    INTERFACE_INCLUDE_DIRECTORIES ${BulkheadSeccomp_INCLUDE_DIR})
endif()
