#pragma once

#include <elfutils/libdwfl.h>

#include "libcore/os/shared_library.hpp"

namespace bulkhead::internal {

/// The functions of elfutils that are used. Linking to it would slow the start of every program,
/// and every fork of the spawner.
struct libdw : shared_library {
  libdw() : shared_library{"libdw.so.1"} {}

  /// Loads it the first time. Null if it is not installed.
  static const libdw* get() {
    static const libdw loaded;
    return loaded.missing() == nullptr ? &loaded : nullptr;
  }

  LIBRARY_FUNCTION(dwarf_attr_integrate);
  LIBRARY_FUNCTION(dwarf_child);
  LIBRARY_FUNCTION(dwarf_filesrc);
  LIBRARY_FUNCTION(dwarf_formstring);
  LIBRARY_FUNCTION(dwarf_formudata);
  LIBRARY_FUNCTION(dwarf_getfuncs);
  LIBRARY_FUNCTION(dwarf_getsrc_die);
  LIBRARY_FUNCTION(dwarf_getsrcfiles);
  LIBRARY_FUNCTION(dwarf_haspc);
  LIBRARY_FUNCTION(dwarf_lineno);
  LIBRARY_FUNCTION(dwarf_linesrc);
  LIBRARY_FUNCTION(dwarf_siblingof);
  LIBRARY_FUNCTION(dwarf_tag);
  LIBRARY_FUNCTION(dwfl_begin);
  LIBRARY_FUNCTION(dwfl_build_id_find_debuginfo);
  LIBRARY_FUNCTION(dwfl_end);
  LIBRARY_FUNCTION(dwfl_module_addrdie);
  LIBRARY_FUNCTION(dwfl_module_addrname);
  LIBRARY_FUNCTION(dwfl_module_build_id);
  LIBRARY_FUNCTION(dwfl_module_nextcu);
  LIBRARY_FUNCTION(dwfl_report_elf);
  LIBRARY_FUNCTION(dwfl_report_end);
};

}  // namespace bulkhead::internal
