# Provides CAF::io, if the CAF that was found has it. Only an example and a test use it.
# CAF's own package defines every module that is installed, so this is for the bare library.
if(NOT TARGET CAF::io AND BulkheadCAF_LIBRARY AND EXISTS ${BulkheadCAF_INCLUDE_DIR}/caf/io/all.hpp)
  get_filename_component(caf_folder ${BulkheadCAF_LIBRARY} DIRECTORY)
  find_library(BulkheadCAF_IO_LIBRARY caf_io PATHS ${caf_folder} NO_DEFAULT_PATH)
  mark_as_advanced(BulkheadCAF_IO_LIBRARY)
  if(BulkheadCAF_IO_LIBRARY)
    add_library(CAF::io UNKNOWN IMPORTED)
    set_target_properties(CAF::io PROPERTIES
      IMPORTED_LOCATION ${BulkheadCAF_IO_LIBRARY}
      INTERFACE_LINK_LIBRARIES CAF::core)
  endif()
endif()
